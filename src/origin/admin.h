#pragma once

#include "origin/core.h"

// What an administrator can ask of the origin. Used only from the event executor.
namespace nearfs::origin {

report::OriginStatus StatusOf(Core& core);

// The XLDs that a selection covers, revoked unless it is a dry run.
report::XldList SelectXlds(Core& core, const Origin::Selection& selection);

// As Origin::Expel.
report::XldList Expel(Core& core, PeerId peer);

}  // namespace nearfs::origin
