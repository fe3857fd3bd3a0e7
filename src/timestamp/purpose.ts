/** id-kp-timeStamping (RFC 3161 2.3). It stands alone, so that a verifier can name it without loading the parser. */
export const TIME_STAMPING = '1.3.6.1.5.5.7.3.8';
