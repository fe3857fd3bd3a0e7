let crowded = false;

/** Whether the running callback serves several peers at once, so that signature checks are better made side by side. */
export const isCrowded = (): boolean => crowded;

export function setCrowded(value: boolean): void {
  crowded = value;
}
