// Every handler and hook of this package, in the order in which they are called.
import { boot as bootRuntime } from '#runtime:basics';
import { provideFunctions, provideOnDemand } from '#runtime:bodies';
import { cellHooks, Kind, onCall, onMessage } from '#runtime:calls';
import { registerErrorClass, registerSendable } from '#runtime:codec';
import { holdHooks } from '#runtime:scheduler';
import { lastCallHooks, onNodeLost, onSetAside, onShutdown, setWorkerFile, watchdogHooks } from '#runtime:workers';
import { actorsSendable } from './actors/actors.js';
import { bootActors, receiveActorArguments } from './actors/on-demand.js';
import { ActorProxy } from './actors/proxy.js';
import { freeIfReleased } from './placement/endpoint.js';
import { moveOffersFrom } from './placement/offers.js';
import { leaveSetAside, runnerWouldLeave } from './pool/leaving.js';
import { reviewLoneCalls } from './pool/review.js';
import { closeRunnerAt, findRunner, killRunnersOf, moveHoldingRunners, runCalls, runnerHooks } from './pool/runner.js';
import { hurryPuts, receiveRoom, retryAllPuts } from './port/bounded.js';
import {
  receiveEndPort,
  receiveKill,
  receiveMail,
  receiveName,
  receiveOffer,
  receiveWantRoom,
} from './ractor/arrivals.js';
import { killOwnedRactors, receiveExit, receiveOutcome, receiveWatch, settleRactorsOf } from './ractor/exits.js';
import { ractorHooks } from './ractor/local-ractor.js';
import { RemoteError } from './ractor/outcome.js';
import { portSendable, ractorSendable } from './ractor/sendables.js';
import { meet } from './serve/meeting.js';
import { callbackSendable, servedSendable } from './serve/proxies.js';
import { serveObject } from './serve/serve.js';
import { findServed, receiveDispose } from './serve/target.js';
import { workerFile } from './worker-file.js';

let isBooted = false;

export function boot(): void {
  if (isBooted) return;
  isBooted = true;
  bootRuntime();

  setWorkerFile(workerFile);
  provideFunctions('ractor', [runCalls, serveObject, meet, runnerWouldLeave]);
  provideOnDemand('actors', bootActors);
  cellHooks.onReleased = freeIfReleased;

  registerErrorClass(RemoteError);
  registerSendable(ractorSendable);
  registerSendable(portSendable);
  registerSendable(servedSendable);
  registerSendable(callbackSendable);
  registerSendable(actorsSendable);
  registerSendable(ActorProxy.sendable);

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
  onMessage(Kind.ActorArguments, receiveActorArguments);
  onCall(Kind.PoolCall, findRunner);
  onCall(Kind.MethodCall, findServed);

  onNodeLost(retryAllPuts);
  onNodeLost(killRunnersOf);
  onNodeLost(settleRactorsOf);
  onSetAside(moveOffersFrom);
  onSetAside(leaveSetAside);
  holdHooks.onHold = moveHoldingRunners;
  runnerHooks.tellPool = runnerWouldLeave;
  ractorHooks.runnerBody = runCalls;
  ractorHooks.onExit = closeRunnerAt;
  watchdogHooks.onLook = reviewLoneCalls;
  lastCallHooks.hurry = hurryPuts;
  onShutdown(killOwnedRactors);
}
