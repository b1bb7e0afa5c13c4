// This folder is a VS Code extension. It starts `cvopdsl lsp` for .cvop files.
const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("cvop").get("command");
  client = new LanguageClient("cvop", { command, args: ["lsp"] }, { documentSelector: [{ language: "cvop" }] });
  return client.start();
};

exports.deactivate = () => client?.stop();
