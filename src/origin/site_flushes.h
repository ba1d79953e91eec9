#pragma once

#include <functional>
#include <map>
#include <optional>

#include "nearfs/report.pb.h"
#include "origin/delegation_table.h"
#include "origin/sessions.h"

namespace nearfs::origin {

// Has every site write back what it holds, as before a backup. Not thread-safe.
class SiteFlushes {
 public:
  using Done = std::function<void(report::FlushReport)>;

  SiteFlushes(Catalog& catalog, Sessions& sessions, const DelegationTable& table, Clock& clock)
      : catalog_(catalog), sessions_(sessions), table_(table), clock_(clock) {}

  // Calls `done` once each site that is mounted, or holds an XLD, has answered or fallen silent.
  void Start(Done done);
  void OnFlushed(PeerId peer, const wire::Returns::Flushed& flushed);
  // Call a few times a second.
  void Review();

 private:
  struct Round {
    Done done;
    std::map<PeerId, ConnectionId> awaited;  // With the connection on which each was last asked.
    report::FlushReport report;
  };

  bool IsOutOfReach(PeerId peer);
  std::optional<PeerId> ObstacleTo(PeerId peer);
  report::FlushReport::Site& AddSite(Round& round, PeerId peer);

  Catalog& catalog_;
  Sessions& sessions_;
  const DelegationTable& table_;
  Clock& clock_;
  std::map<uint64_t, Round> rounds_;
  uint64_t last_round_ = 0;
};

}  // namespace nearfs::origin
