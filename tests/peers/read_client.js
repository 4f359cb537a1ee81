// A node-opcua client that reads tags of flowsoft's server. See tests/support/peers.py.
const readline = require("node:readline");
const opcua = require("node-opcua");

const options = JSON.parse(process.argv[2]);
const answer = (value) => console.log("@" + JSON.stringify(value));

async function main() {
  const client = opcua.OPCUAClient.create({
    endpointMustExist: false,
    clientCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: options.folder }),
    connectionStrategy: { initialDelay: 100, maxDelay: 500, maxRetry: 200 },
    transportTimeout: 60000,
    defaultTransactionTimeout: 60000,
  });
  await client.connect(options.url);
  const session = await client.createSession();
  const namespace = (await session.readNamespaceArray()).indexOf("urn:flowsoft");
  answer("ready");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const result = await session.read({ nodeId: `ns=${namespace};s=${JSON.parse(line).name}` });
    answer([result.value.value, result.statusCode.name]);
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
