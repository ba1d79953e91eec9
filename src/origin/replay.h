#pragma once

#include "origin/core.h"

// Applies a stretch of a cache's name log, exactly once whenever the origin crashes.
//
// The stretch is made durable first. It is then applied in groups: the export is changed and
// flushed, and the catalog follows in one write. A group uses no name twice and moves no directory
// from under another entry, so whatever part of it a crash leaves in the export, it can be redone.
namespace nearfs::origin {

// An entry that cannot be applied is refused, and the XLDs of all that it touches are revoked.
wire::NamesApplied Replay(Core& core, PeerId peer, const wire::Names& names);

// Finishes the stretch that a crash interrupted. Must come before any other look at the export.
Status RecoverReplay(Core& core);

}  // namespace nearfs::origin
