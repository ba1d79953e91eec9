#pragma once

#include <functional>

#include "cli/mount_daemon.h"
#include "nearfs/cache/cache.h"
#include "nearfs/rpc/admin.h"

namespace nearfs::cli {

struct UnmountOrder {
  bool no_wait = false;
  rpc::AdminServer::Reply reply;
};

// All must outlive the handler.
struct MountParts {
  const MountSettings& settings;
  cache::Cache& engine;
  Executor& slow;  // For calls that may block for minutes, which must not hold up `status`.
  std::function<void(UnmountOrder)> on_unmount;  // Must not block.
};

// Answers the commands that are given to a mount.
rpc::AdminServer::Handler MountAdmin(MountParts parts);

// The response to a request for status, and to one to unmount.
admin::Response DescribeMount(const MountSettings& settings, report::CacheStatus status);

}  // namespace nearfs::cli
