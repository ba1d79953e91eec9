#pragma once

#include "cli/admin_client.h"

// Requests that wait for a mount's write-back. Both show its progress meanwhile.
namespace nearfs::cli {

// An outage may last, so it says once what the wait is for.
Result<admin::Response> AskMountThroughOutage(const MountEntry& mount,
                                              const admin::Request& request);

// Flushes the whole mount, for as long as that makes progress. The inner result says why not all
// could be written back.
Result<Status> Drain(const MountEntry& mount);

}  // namespace nearfs::cli
