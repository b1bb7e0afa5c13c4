"""`cvopdsl lsp` over stdio, driven by pygls's own client."""

import asyncio
import sys

from lsprotocol import types
from pygls.lsp.client import LanguageClient

MODEL = """set assets = columns("r.csv")  # 📈
param R = load("r.csv")
var x[assets] >= 0
let risk = x' * cov(R) * x
minimize "📈" + risk
maximize gain: sum(R[1, i] * x[i] for i in assets)
subject to budget: sum(x) == 1
"""
SOUND = MODEL.replace('"📈" + ', "")


async def conversation(folder):
    client, published = LanguageClient("test", "1"), asyncio.Queue()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: published.put_nowait(params))
    await client.start_io(sys.executable, "-c", "from cvopdsl.cli import main; main()", "lsp")
    await client.initialize_async(types.InitializeParams(types.ClientCapabilities()))
    client.initialized(types.InitializedParams())
    uri = (folder / "m.cvop").as_uri()
    document = types.TextDocumentIdentifier(uri)

    def type_in(text, version):
        change = types.TextDocumentContentChangeWholeDocument(text)
        client.text_document_did_change(
            types.DidChangeTextDocumentParams(types.VersionedTextDocumentIdentifier(version, uri), [change])
        )

    async def diagnostics(version):
        while (params := await published.get()).version != version:
            pass
        return params.diagnostics

    async def hover(line, column):
        found = await client.text_document_hover_async(
            types.HoverParams(document, types.Position(line, column))
        )
        return found and found.contents.value

    client.text_document_did_open(
        types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "cvop", 0, MODEL))
    )
    (fault,) = await diagnostics(0)
    assert "expected a number" in fault.message
    assert fault.range == types.Range(types.Position(4, 9), types.Position(4, 13))  # in UTF-16 units

    for length in range(0, len(SOUND), 7):
        type_in(SOUND[:length].replace("\n", "\r\n"), 1 + length)
    type_in(SOUND.replace("\n", "\r\n"), 1000)
    assert not await diagnostics(1000)
    assert (
        await hover(2, 4) == 'var x: a vector of length 2\nlabels of dimension 1: "A", "B"\ncurvature: affine'
    )
    assert await hover(4, 11) == "let risk: a scalar\ncurvature: convex"
    assert "covariance" in await hover(3, 17) and await hover(99, 0) is None

    place = await client.text_document_definition_async(
        types.DefinitionParams(document, types.Position(4, 10))
    )
    assert (place.uri, place.range.start) == (uri, types.Position(3, 4))

    type_in(SOUND + 'x["', 1001)
    offered = await client.text_document_completion_async(
        types.CompletionParams(document, types.Position(7, 3))
    )
    assert [item.label for item in offered] == ["A", "B"]
    assert [one.range.start.line for one in await diagnostics(1001)] == [7]

    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()


def test_a_whole_conversation(tmp_path):
    (tmp_path / "r.csv").write_text("A,B\n0.1,0.2\n0.3,0.1\n0.0,0.4\n")
    asyncio.run(asyncio.wait_for(conversation(tmp_path), 120))
