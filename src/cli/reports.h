#pragma once

#include <string>

#include "nearfs/admin.pb.h"

// The daemons' reports, as text for people.
namespace nearfs::cli {

// The first line of each says whether all data is at the origin.
void PrintMount(const admin::MountDaemon& daemon, const report::CacheStatus& status);
void PrintOrigin(const admin::OriginDaemon& daemon, const report::OriginStatus& status);

// A line for each peer that holds one of the XLDs.
void PrintLastBacklogs(const report::OriginStatus& status, const report::XldList& xlds);

// Of a peer, an invitation or a mount.
std::string AccessOf(const auto& restricted) {
  return std::string(restricted.read_only() ? "read-only" : "read-write") +
         (restricted.squash_root() ? ",squash-root" : "");
}

}  // namespace nearfs::cli
