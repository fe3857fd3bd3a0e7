import { CoseC509Error } from '../support/errors.js';
import { quote } from '../support/text.js';
import { OPERATOR } from './facts.js';
import type { OwnedName } from './identifiers.js';
import { revokeAll } from './revocation.js';
import type { View } from './view.js';

export async function ownerOf(view: View, name: string): Promise<string | undefined> {
  return (await view.last('owner', 'name', name))?.owner;
}

/** Gives `owner` those of the names that are nobody's, and refuses if one is another's. */
export async function claim(view: View, names: readonly OwnedName[], owner: string): Promise<void> {
  for (const { id, text } of names) {
    const holder = await ownerOf(view, id);
    if (holder === undefined) view.add({ type: 'owner', name: id, owner });
    else if (holder !== owner) {
      const whose = holder === OPERATOR ? 'the operator' : `${owner === OPERATOR ? 'a' : 'another'} factory's device`;
      throw new CoseC509Error('name-taken', `The name ${quote(text)} belongs to ${whose}`);
    }
  }
}

/** Makes the names the operator's. Whoever had one must not go on under it. */
export async function takeOver(view: View, names: readonly OwnedName[]): Promise<void> {
  const lost = [];
  for (const { id } of names) {
    const holder = await ownerOf(view, id);
    if (holder === OPERATOR) continue;
    view.add({ type: 'owner', name: id, owner: OPERATOR });
    lost.push(await view.all('issued', 'name', id));
  }
  await revokeAll(view, lost.flat(), 'affiliationChanged');
}
