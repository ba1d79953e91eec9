#pragma once

#include "cli/mount_table.h"
#include "nearfs/base/result.h"

// Taking mounts away, as root or as their owner.
namespace nearfs::cli {

// Fails, and leaves the mount as it is, if it is in use.
Status Unmount(const MountEntry& mount);

// Whether the mount's daemon has ended or been killed. If in doubt, no. May fork, so there must be
// no other threads.
bool IsDead(const MountEntry& mount);

// Fails every call that waits on a dead mount, which also frees what is left of its daemon, and
// detaches it.
Status ClearDead(const MountEntry& mount);

}  // namespace nearfs::cli
