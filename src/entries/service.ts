export type { ServiceConfig } from '../service/config/read.js';
export { serviceSchema } from '../service/config/table.js';
export type { LogOutput } from '../service/log.js';
export { checkService, type Service, type ServiceOptions, startService } from '../service/service.js';
