export * from './explainer.js';
export * from './mistakes.js';
