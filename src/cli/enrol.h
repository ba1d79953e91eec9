#pragma once

#include <chrono>
#include <optional>
#include <vector>

#include "cli/daemon_folder.h"
#include "cli/process.h"
#include "nearfs/base/result.h"
#include "nearfs/rpc/address.h"
#include "nearfs/rpc/credentials.h"
#include "nearfs/rpc/token.h"

namespace nearfs::cli {

// How long a mount that is starting keeps trying to reach its origin.
inline constexpr Duration kReachTime = std::chrono::seconds(10);

// The credentials of a cache folder: those that it has, or else new ones in exchange for `token`.
// Tells the folder to keep its key as soon as the origin may have seen it.
Result<rpc::Credentials> Enrol(DaemonFolder& folder, const std::vector<rpc::Address>& origins,
                               const std::optional<rpc::Token>& token, Alarm& alarm);

}  // namespace nearfs::cli
