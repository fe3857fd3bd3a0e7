export { type AgentOptions, type CcsAgentOptions, createAgent, type ProtectedAgent } from '../node-coap/agent.js';
export { type CcsProtectOptions, type ProtectOptions, protect } from '../node-coap/protect.js';
