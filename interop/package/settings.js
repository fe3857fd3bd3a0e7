// What the manual's commands take for granted: files, servers, and someone at the terminal.

const ahead = (text, commands) => [text, `${commands}\n${text}`];

const FIRMWARE = 'head -c 100000 /dev/zero > firmware.bin';

const ENROLMENT = [
  ahead(
    'c509 enrol coap://gateway.example --key factory.key',
    `rm -f device.key device.c509
    c509 ca init maker --subject CN=Maker
    c509 keygen -o factory.key
    c509 ca issue maker --key factory.key --subject CN=lamp -o factory.c509
    start node ../servers/enrolment.js`,
  ),
  [
    'c509 enrol coap://gateway.example --key device.key',
    'timeout 3 c509 enrol coap://gateway.example --key device.key',
  ],
  [
    '--daemon -o device.c509 --force',
    '--daemon -o device.c509 --force || test $? = 124\nkill $!\nc509 inspect device.c509',
  ],
  ['coap://gateway.example', 'coap://127.0.0.1:$PORT'],
];

/**
 * A page's commands run in a folder with the manual's keys and chains, unless it is to be `empty`. `before` runs first,
 * `edits` replace text in them, and `prints` is expected among their output.
 */
export const SETTINGS = {
  'README.md': {
    empty: true,
    edits: [
      ['npm install path/to/cose-c509-0.1.0.tgz', 'test -f ../cose-c509-0.1.0.tgz'],
      ahead('node backend.mjs', 'sed -i "s/5683/$PORT/; s/9090/$PORT/; s/8080/$OTHER_PORT/" gateway.yaml *.mjs'),
      ['127.0.0.1:5683', '127.0.0.1:$PORT'],
    ],
    prints: ['CN=lamp 7 reports "4 W"', 'called it: 200 "switched on"', 'refused: '],
  },
  'docs/artefacts.md': { before: FIRMWARE },
  'docs/authority.md': {
    empty: true,
    before: `c509 keygen -o device.key; c509 request --key device.key --subject 'CN=sensor 7' -o device.req
      export PASSPHRASE='of the root'`,
    edits: [
      ['# certificate-revoked', '|| test $? = 1'],
      ...ENROLMENT,
      ahead('c509 ca init root', 'rm -r ca root.c509 device.c509'),
      ['--encrypt', '--passphrase-env PASSPHRASE'],
      ['--issuer-key root/ca.key', '--issuer-key root/ca.key --issuer-passphrase-env PASSPHRASE'],
      ['c509 ca crl root', 'c509 ca crl root --passphrase-env PASSPHRASE'],
      ahead(
        'c509 ca crl ca -o ca.crl --force',
        'cp root/ca.c509 root.c509; c509 ca issue ca --request device.req -o device.c509',
      ),
      ahead(
        'export PKCS11_MODULE',
        'rm -r ca; mkdir tokens; echo "directories.tokendir = $PWD/tokens" > hsm.conf; export SOFTHSM2_CONF=$PWD/hsm.conf',
      ),
      ['PKCS11_PIN=...', 'PKCS11_PIN=1234'],
      ['--init-token', '--init-token --pin 1234 --so-pin 5678'],
      ['--login', '--login --pin 1234'],
      ['--key-module examples', '--key-module node_modules/cose-c509/examples'],
    ],
    prints: ['certificate-revoked', 'CN=lamp'],
  },
  'docs/command.md': {
    empty: true,
    edits: [
      ahead(
        'c509 convert chain.pem',
        `c509 issue --profile root --key root.key --subject CN=X.509 --to pem -o chain.pem; c509 keygen -o ca.key`,
      ),
      [
        'c509 serve files',
        `mkdir files chains; echo 'hello, device' > files/hello.txt; c509 keygen -o gateway.key
        c509 issue --profile device --key gateway.key --subject CN=gateway --issuer root.c509 --issuer-key root.key -o gateway.c509
        start c509 serve files --port $PORT`,
      ],
      ['coap://127.0.0.1/', 'coap://127.0.0.1:$PORT/'],
    ],
    prints: ['21.5 C', '-----BEGIN CERTIFICATE-----', 'hello, device'],
  },
  'docs/enrolment.md': {
    before: `c509 ca init ca --subject CN=Site; cp ca/ca.c509 root.c509
      c509 ca issue ca --key gateway.key --subject CN=gateway -o gateway.c509 --force`,
    edits: ENROLMENT,
    prints: ['CN=lamp'],
  },
  'docs/firmware.md': {
    before: "echo '21.5 C' | c509 sign - --key device.key --chain device.c509 -o first.cose",
    prints: ['21.5 C'],
  },
  'docs/service.md': {
    before: `echo 0123456789abcdef0123456789abcdef > admin.token
      echo "{ listen: { host: 127.0.0.1, port: $PORT }, identity: { key: gateway.key, chain: gateway.c509 },
        trust: { anchors: [root.c509] }, admin: { host: 127.0.0.1, port: $PORT, tokenFile: admin.token } }" > gateway.yaml
      c509 gateway gateway.yaml &
      until curl -sf http://127.0.0.1:$PORT/readyz; do kill -0 $!; sleep 0.1; done
      start node ../servers/lamp.js`,
    edits: [
      ['127.0.0.1:9090', '127.0.0.1:$PORT'],
      [
        '/peers\n',
        `/peers | tee peers.json\nID=$(node -p "encodeURIComponent(require('./peers.json').peers[0].id)")\n`,
      ],
    ],
    prints: ['"subject":"CN=sensor 7,O=Example"', 'switched on'],
  },
  'docs/thumbprints.md': { empty: true, edits: [['5683', '$PORT']], prints: ['unknown so far', '21.5 C21.5 Chello'] },
  'docs/timestamps.md': {
    before: `${FIRMWARE}; start node ../servers/timestamps.js`,
    edits: [['https://tsa.example', 'http://127.0.0.1:$PORT']],
  },
  'docs/tokens.md': {
    before: `echo '{ "iss": "CN=sensor 7,O=Example", "aud": "coap://gateway.example" }' > claims.json`,
    prints: ['"coap://gateway.example"'],
  },
};
