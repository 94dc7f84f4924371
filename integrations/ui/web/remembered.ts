/** Settings kept in the browser. Where it forbids storage, they last until the page is closed. */
const unsaved = new Map<string, string>();

type Setting = "token" | "theme";

export function recall(setting: Setting): string | undefined {
  try {
    return unsaved.get(setting) ?? localStorage.getItem(`metaxy.${setting}`) ?? undefined;
  } catch {
    return undefined;
  }
}

export function remember(setting: Setting, value: string): void {
  try {
    localStorage.setItem(`metaxy.${setting}`, value);
  } catch {
    unsaved.set(setting, value);
  }
}
