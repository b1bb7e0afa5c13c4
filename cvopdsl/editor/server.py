"""The Language Server Protocol, over stdin and stdout."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

import cvopdsl
from cvopdsl.editor import hints, names
from cvopdsl.editor.analysis import Analysis

PAUSE_SECONDS = 0.2
"""A model is checked once typing has paused for this long."""

_KIND = types.CompletionItemKind
_KINDS = {
    "function": _KIND.Function,
    "keyword": _KIND.Keyword,
    "label": _KIND.EnumMember,
    "param": _KIND.Constant,
    "set": _KIND.Enum,
}


class Server(LanguageServer):
    """One thread does all the checking, so that the editor is answered meanwhile."""

    def __init__(self) -> None:
        super().__init__("cvopdsl", cvopdsl.__version__, types.TextDocumentSyncKind.Full)
        self.thread_for_models = ThreadPoolExecutor(1)
        self.analyses: dict[str, tuple[str, asyncio.Future[Analysis]]] = {}

    def text(self, uri: str) -> str:
        return re.sub(r"\r\n?", "\n", self.workspace.get_text_document(uri).source)

    async def analysis(self, uri: str) -> Analysis:
        text = self.text(uri)
        if uri not in self.analyses or self.analyses[uri][0] != text:
            folder = Path(to_fs_path(uri) or "model").parent
            self.analyses[uri] = (
                text,
                asyncio.wrap_future(self.thread_for_models.submit(Analysis, text, folder)),
            )
        return await asyncio.shield(self.analyses[uri][1])

    def offset(self, text: str, position: types.Position) -> int:
        lines, units = text.split("\n"), self.workspace.position_codec.client_num_units
        line, before, left = (
            "".join(lines[position.line : position.line + 1]),
            lines[: position.line],
            position.character,
        )
        column = sum((left := left - units(letter)) >= 0 for letter in line)
        return min(sum(map(len, before)) + len(before) + column, len(text))

    def range(self, text: str, start: int, end: int) -> types.Range:
        def position(offset: int) -> types.Position:
            line = text[text.rfind("\n", 0, offset) + 1 : offset]
            return types.Position(
                text.count("\n", 0, offset), self.workspace.position_codec.client_num_units(line)
            )

        return types.Range(position(start), position(end))

    async def publish(self, uri: str, pause: float = 0.0) -> None:
        """Unless the text changes or is closed in the meantime."""
        text = self.text(uri)

        def is_current() -> bool:
            return uri in self.workspace.text_documents and self.text(uri) == text

        await asyncio.sleep(pause)
        if is_current() and (analysis := await self.analysis(uri)) and is_current():
            levels = types.DiagnosticSeverity.Warning, types.DiagnosticSeverity.Error
            diagnostics = [
                types.Diagnostic(
                    self.range(text, one.start, one.end), one.message, levels[one.is_error], source="cvopdsl"
                )
                for one in analysis.findings
            ]
            version = self.workspace.get_text_document(uri).version
            self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, diagnostics, version))


server = Server()


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
async def _opened(params: types.DidOpenTextDocumentParams) -> None:
    await server.publish(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
async def _changed(params: types.DidChangeTextDocumentParams) -> None:
    await server.publish(params.text_document.uri, PAUSE_SECONDS)


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
async def _saved(params: types.DidSaveTextDocumentParams) -> None:
    """Its data files may have changed too."""
    server.analyses.pop(params.text_document.uri, None)
    await server.publish(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    server.analyses.pop(params.text_document.uri, None)
    server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


@server.feature(types.TEXT_DOCUMENT_HOVER)
async def _hover(params: types.HoverParams) -> types.Hover | None:
    analysis = await server.analysis(params.text_document.uri)
    offset = server.offset(analysis.source.text, params.position)
    text = await asyncio.wrap_future(server.thread_for_models.submit(hints.hover, analysis, offset))
    return types.Hover(types.MarkupContent(types.MarkupKind.PlainText, text)) if text else None


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=['"']))
async def _complete(params: types.CompletionParams) -> list[types.CompletionItem]:
    analysis = await server.analysis(params.text_document.uri)
    return [
        types.CompletionItem(
            one.text, kind=_KINDS.get(one.kind, _KIND.Variable), detail=one.detail or one.kind
        )
        for one in hints.completions(analysis, server.offset(analysis.source.text, params.position))
    ]


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> types.Location | None:
    text = server.text(uri := params.text_document.uri)
    found = names.declaration_at(names.code_of(text), server.offset(text, params.position))
    return found and types.Location(uri, server.range(text, found.start, found.start + len(found.name)))
