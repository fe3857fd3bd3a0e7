export { enableMlDsa } from '../crypto/enable-ml-dsa.js';
