#pragma once

#include <optional>
#include <string>

#include "nearfs/base/clock.h"
#include "nearfs/report.pb.h"

// What mounts have yet to write back, as read from a status.
namespace nearfs::cli {

// Whether write-back has work left. What is in salvage is not pending: it will never be sent.
bool HasPending(const report::CacheStatus& status);

// Nothing is pending, and nothing is in salvage.
bool AllAtOrigin(const report::CacheStatus& status);

// The first line of `nearfs status`.
std::string Headline(const report::CacheStatus& status);

// "1.5 MiB in 3 files", or "0 B in 0 files (and 2 changes to names)".
std::string DescribeBacklog(const report::CacheStatus& status);

// The first line of the origin's `nearfs status`.
std::string Headline(const report::OriginStatus& status);

// What a peer last said of its backlog, and when: "1.5 MiB in 3 files, 2s ago".
std::string DescribeLastBacklog(const report::OriginStatus::Peer& peer, Timestamp now);

// What a daemon that ended in this state has left undone, and what to do about it; nothing if all
// is done.
std::optional<std::string> DescribeLeftovers(const report::CacheStatus& status,
                                             const std::string& cache_folder);

// Decides when waiting for write-back has stopped being worth it.
class Patience {
 public:
  // Long enough for the link to redial.
  static constexpr Duration kWhileDisconnected = std::chrono::seconds(5);
  // Long enough for a batch to cross a slow link.
  static constexpr Duration kWithoutProgress = std::chrono::seconds(60);

  explicit Patience(Instant now) : progressed_(now), connected_(now) {}

  // Call it now and then with the latest status.
  bool HasRunOut(const report::CacheStatus& status, Instant now);

 private:
  report::CacheStatus last_;
  Instant progressed_;
  Instant connected_;
};

}  // namespace nearfs::cli
