#pragma once

#include <optional>

#include "cli/mount_table.h"
#include "nearfs/base/result.h"
#include "nearfs/origin/origin.h"
#include "nearfs/rpc/address.h"

namespace nearfs::cli {

struct OriginSettings {
  origin::Origin::Options engine;
  rpc::Address listen{.host = "0.0.0.0"};  // To gRPC this means IPv6 too.
  Path state;
  bool standby = false;
  std::optional<rpc::Address> metrics;
};

// Builds an origin from its parts, and serves until SIGTERM, SIGINT or a failure of its storage.
// Paths must be resolved. There must be no other threads yet.
Status ServeOrigin(const OriginSettings& settings);

}  // namespace nearfs::cli
