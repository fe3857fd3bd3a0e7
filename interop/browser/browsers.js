import puppeteer from 'puppeteer-core';
import { findProgram, OFFLINE } from './chromium.js';

/** No name is resolved, and nothing that would ask for one runs: updates, telemetry, probes and block lists. */
const FIREFOX_OFFLINE = {
  'network.dns.disabled': true,
  'network.trr.mode': 5,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'network.prefetch-next': false,
  'app.update.disabledForTesting': true,
  'app.update.auto': false,
  'app.normandy.enabled': false,
  'extensions.update.enabled': false,
  'extensions.systemAddon.update.enabled': false,
  'extensions.getAddons.cache.enabled': false,
  'extensions.blocklist.enabled': false,
  'media.gmp-manager.updateEnabled': false,
  'browser.search.update': false,
  'browser.region.update.enabled': false,
  'browser.region.network.url': '',
  'browser.newtabpage.enabled': false,
  'browser.topsites.contile.enabled': false,
  'browser.safebrowsing.malware.enabled': false,
  'browser.safebrowsing.phishing.enabled': false,
  'browser.safebrowsing.downloads.enabled': false,
  'datareporting.healthreport.uploadEnabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'datareporting.usage.uploadEnabled': false,
  'toolkit.telemetry.enabled': false,
  'toolkit.telemetry.unified': false,
  'dom.push.connection.enabled': false,
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
};

/** Each starts the installed browser, which saves files in `downloads`. Firefox is driven by WebDriver BiDi. */
export const BROWSERS = {
  Chromium: (downloads) =>
    puppeteer.launch({
      executablePath: findProgram('chromium', 'CHROMIUM'),
      // Its sandbox does not start as root, nor in most containers.
      args: [...OFFLINE, '--no-sandbox', '--host-resolver-rules=MAP * ~NOTFOUND'],
      downloadBehavior: { policy: 'allow', downloadPath: downloads },
    }),
  Firefox: (downloads) =>
    puppeteer.launch({
      browser: 'firefox',
      executablePath: findProgram('firefox-esr', 'FIREFOX'),
      // Without this, a release build ignores services.settings.server.
      env: { ...process.env, MOZ_REMOTE_SETTINGS_DEVTOOLS: '1' },
      extraPrefsFirefox: {
        ...FIREFOX_OFFLINE,
        'browser.download.folderList': 2,
        'browser.download.dir': downloads,
        'browser.download.alwaysOpenPanel': false,
      },
    }),
};
