import { authorityContract } from '../helpers/authority.js';

authorityContract();
