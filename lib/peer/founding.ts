/**
 * What a proposer does about a new cluster when a proposer or learner, which may hold an old one, does not answer:
 * wait for it, wait a while, or leave the founding to `synod init` in any case.
 */
export const FOUNDINGS = ['strict', 'bounded', 'never'] as const;
export type Founding = (typeof FOUNDINGS)[number];
