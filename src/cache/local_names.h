#pragma once

#include "cache/core.h"

namespace nearfs::cache {

// Makes a change to names, to extended attributes or to the attributes of what is not a regular
// file, without the origin: logs it, and updates the nodes. False, having changed nothing, if that
// takes an XLD or knowledge that the cache lacks, or if the origin might refuse it later. Fails as
// the system call would.
Result<bool> ChangeLocally(Core& core, const wire::Mutation& mutation);

// Whether this changes the ACL of a regular file. Its mode travels with its bytes, apart from the
// name log, and the wrong one of the two would open the file to its group. So the change is
// synchronous.
bool MustFollowMode(const wire::Mutation& mutation, const Node& file);

// Whether an origin that is not root could no longer reach what is in a directory after this.
bool ShutsOriginOut(Core& core, const wire::Mutation& mutation);

// The file that had this name when the cache last knew, or nothing.
std::optional<FileId> Recollect(Core& core, const wire::Name& name);

}  // namespace nearfs::cache
