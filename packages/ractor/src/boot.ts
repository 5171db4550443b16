// Every handler and hook of this package, in the order in which they are called.
import {
  boot as bootRuntime,
  cellHooks,
  Kind,
  lastCallHooks,
  onCall,
  onMessage,
  onNodeLost,
  onShutdown,
  provideFunctions,
  registerErrorClass,
  registerSendable,
  setWorkerFile,
  watchdogHooks,
} from '#runtime';
import { freeIfReleased } from './placement/endpoint.js';
import { reviewLoneCalls } from './pool/review.js';
import { closeRunnerAt, findRunner, killRunnersOf, runCalls } from './pool/runner.js';
import { hurryPuts, receiveRoom, retryAllPuts } from './port/bounded.js';
import { receiveKill, receiveName, receiveOffer } from './ractor/arrivals.js';
import { receiveExit, receiveOutcome, receiveWatch } from './ractor/exits.js';
import { receiveEndPort, receiveMail, receiveWantRoom } from './ractor/incoming.js';
import { ractorHooks } from './ractor/local-ractor.js';
import { killOwnedRactors, settleRactorsOf } from './ractor/losses.js';
import { RemoteError } from './ractor/remote-error.js';
import { portSendable, ractorSendable } from './ractor/sendables.js';
import { callbackSendable, servedSendable } from './serve/proxies.js';
import { serveObject } from './serve/server.js';
import { findServed, receiveDispose } from './serve/target.js';
import { workerFile } from './worker-file.js';

let isBooted = false;

export function boot(): void {
  if (isBooted) return;
  isBooted = true;
  bootRuntime();

  setWorkerFile(workerFile);
  provideFunctions('ractor', [runCalls, serveObject]);
  cellHooks.onReleased = freeIfReleased;

  registerErrorClass(RemoteError);
  registerSendable(ractorSendable);
  registerSendable(portSendable);
  registerSendable(servedSendable);
  registerSendable(callbackSendable);

  onMessage(Kind.Name, receiveName);
  onMessage(Kind.Offer, receiveOffer);
  onMessage(Kind.Kill, receiveKill);
  onMessage(Kind.Exit, receiveExit);
  onMessage(Kind.Watch, receiveWatch);
  onMessage(Kind.HandOverOutcome, receiveOutcome);
  onMessage(Kind.Mail, receiveMail);
  onMessage(Kind.EndPort, receiveEndPort);
  onMessage(Kind.WantRoom, receiveWantRoom);
  onMessage(Kind.Room, receiveRoom);
  onMessage(Kind.Dispose, receiveDispose);
  onCall(Kind.PoolCall, findRunner);
  onCall(Kind.MethodCall, findServed);

  onNodeLost(retryAllPuts);
  onNodeLost(killRunnersOf);
  onNodeLost(settleRactorsOf);
  ractorHooks.onExit = closeRunnerAt;
  watchdogHooks.onLook = reviewLoneCalls;
  lastCallHooks.hurry = hurryPuts;
  onShutdown(killOwnedRactors);
}
