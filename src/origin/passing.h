#pragma once

#include "origin/core.h"

// Answers that give no delegation, and so need no recall. They are good for one call.
namespace nearfs::origin {

wire::Answer Undelegated(FileId file, const wire::Attributes& attributes, const WireXattrs& xattrs);

bool HolderIsSilent(Core& core, FileId file);

// Each answers a request about a directory whose XLD another site holds, if that can be done
// without the holder. Returns whether it has.
bool DescribeInPassing(Core& core, Asker asker, const wire::Request::Acquire& acquire);
bool ResolveInPassing(Core& core, Asker asker, const wire::Request::List& list);

}  // namespace nearfs::origin
