import type { StateMachine } from 'synod';

/** Balances in cents, by account. */
export type Accounts = Map<string, number>;

export type BankCommand =
  | { type: 'deposit'; account: string; amount: number }
  | { type: 'withdraw'; account: string; amount: number }
  | { type: 'transfer'; from: string; to: string; amount: number };

/** The new balances of the accounts that a command touched. */
export type Balances = Record<string, number>;

const MAX_ACCOUNTS = 100_000;

/** The whole bank. It knows nothing of replicas, retries or failures. */
export const bank: StateMachine<Accounts, BankCommand, Balances> = {
  initial: () => new Map(),

  apply(accounts, command) {
    const changes = changesOf(command);
    // Check everything before changing anything: a rejected command must leave no trace.
    const balances = changes.map(([account, change]): [string, number] => {
      if (typeof account !== 'string' || !/^[\w-]{1,64}$/.test(account)) throw new Error('bad account name');
      if (!accounts.has(account) && accounts.size >= MAX_ACCOUNTS) throw new Error('too many accounts');
      const balance = (accounts.get(account) ?? 0) + change;
      if (balance < 0) throw new Error(`${account} has too little money`);
      if (!Number.isSafeInteger(balance)) throw new Error(`${account} would have too much money`);
      return [account, balance];
    });
    for (const [account, balance] of balances) accounts.set(account, balance);
    return Object.fromEntries(balances);
  },

  snapshot: (accounts) => JSON.stringify([...accounts]),
  restore: (snapshot) => new Map(JSON.parse(snapshot.toString())),
};

function changesOf(command: BankCommand): [account: string, change: number][] {
  const { amount } = command;
  if (!Number.isSafeInteger(amount) || amount <= 0) throw new Error('the amount must be a whole number above 0');
  switch (command.type) {
    case 'deposit':
      return [[command.account, amount]];
    case 'withdraw':
      return [[command.account, -amount]];
    case 'transfer':
      if (command.from === command.to) throw new Error('a transfer needs two accounts');
      return [
        [command.from, -amount],
        [command.to, amount],
      ];
    default:
      throw new Error('the type must be deposit, withdraw or transfer');
  }
}
