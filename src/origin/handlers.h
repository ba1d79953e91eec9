#pragma once

#include "origin/core.h"

// What the origin does with each kind of message. Each request gets one answer, now or later,
// unless its connection closes first.
namespace nearfs::origin {

// Returns the session, if the connection is now attached.
Session* HandleAttach(Core& core, ConnectionId connection, const wire::Attach& attach);
void HandleReturns(Core& core, PeerId peer, const wire::Returns& returns);
void HandleDetach(Core& core, Asker asker);

void HandleAcquire(Core& core, Asker asker, const wire::Request::Acquire& acquire);
void HandleList(Core& core, Asker asker, const wire::Request::List& list);
void HandleFetch(Core& core, Session& session, const wire::Request& request);

void HandleChange(Core& core, Asker asker, wire::Request::Change change);

void HandleTakeLock(Core& core, Asker asker, const wire::Request::TakeLock& take);
void HandleWeakenLocks(Core& core, Asker asker, const wire::Request::WeakenLocks& weaken);

}  // namespace nearfs::origin
