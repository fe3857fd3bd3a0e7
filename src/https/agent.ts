import { X509Certificate } from 'node:crypto';
import type { Agent } from 'node:https';
import type { Socket } from 'node:net';
import { checkServerIdentity, type DetailedPeerCertificate, TLSSocket } from 'node:tls';

// Node lays an agent's TLS options over those of the request, and an agent may connect in any way it likes. So what
// can be seen is refused at once, and each connection is checked for the rest.

const certificatesIn = (ca: unknown): string[] =>
  String(ca).match(/-----BEGIN [A-Z\d ]*CERTIFICATE-----[^-]*-----END [A-Z\d ]*-----/g) ?? [];

/** Whether signatures lead from `certificate` to one of `roots`. Node links the chain by names alone. */
function leadsTo(roots: readonly X509Certificate[], certificate: DetailedPeerCertificate): boolean {
  const subject = new X509Certificate(certificate.raw);
  const isIssuer = (issuer: X509Certificate): boolean =>
    subject.checkIssued(issuer) && subject.verify(issuer.publicKey);
  if (roots.some((root) => root.raw.equals(subject.raw) || isIssuer(root))) return true;
  const above: DetailedPeerCertificate | undefined = certificate.issuerCertificate;
  if (above === undefined || above === certificate) return false;
  const issuer = new X509Certificate(above.raw);
  return issuer.ca && isIssuer(issuer) && leadsTo(roots, above);
}

/** Throws unless the server at the other end of `socket` has proved to be `host`. */
export type ConnectionCheck = (socket: Socket, host: string) => void;

export function guardAgent(agent: Agent, ca: readonly string[] | undefined): ConnectionCheck {
  const { rejectUnauthorized = true, ca: agentCa, servername } = agent.options ?? {};
  if (!rejectUnauthorized) {
    throw new TypeError("agent must not set rejectUnauthorized to false: give the server's root as ca");
  }
  if (ca !== undefined && agentCa !== undefined && String(certificatesIn(ca)) !== String(certificatesIn(agentCa))) {
    throw new TypeError('agent has a ca of its own, which would override ca: give only one of them');
  }
  const roots = ca && certificatesIn(ca).map((pem) => new X509Certificate(pem));
  return (socket, host) => {
    if (!(socket instanceof TLSSocket && socket.authorized)) {
      throw new Error("the agent did not verify the server's certificate");
    }
    const certificate = socket.getPeerCertificate(true);
    const mismatch = checkServerIdentity(servername || host, certificate);
    if (mismatch) throw mismatch;
    if (roots && !leadsTo(roots, certificate)) throw new Error('the agent accepted a certificate that is not under ca');
  };
}
