export { http, type HttpAdapter } from './client/http';
export type { RestResource } from './client/resource';
export { rest, type RestOptions } from './client/rest';
export type { HttpOptions } from './client/transport';
export { createHandler, type HandlerOptions } from './server/create-handler';
export { toNodeListener } from './server/node-listener';
