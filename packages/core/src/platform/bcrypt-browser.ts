// Apart from the platform, so that only a bundle with a hashed field has it.
export { compare as bcryptCompare, hash as bcryptHash } from 'bcryptjs';
