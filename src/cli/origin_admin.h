#pragma once

#include "cli/origin_daemon.h"
#include "nearfs/origin/origin.h"
#include "nearfs/origin/peers.h"
#include "nearfs/rpc/admin.h"
#include "nearfs/rpc/authority.h"

namespace nearfs::cli {

// All must outlive the handler.
struct OriginParts {
  const OriginSettings& settings;
  origin::Origin& engine;
  origin::Peers& peers;
  const rpc::Authority& authority;
};

// Answers the commands that are given to an origin.
rpc::AdminServer::Handler OriginAdmin(OriginParts parts);

}  // namespace nearfs::cli
