#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "nearfs/base/clock.h"
#include "nearfs/base/database.h"
#include "nearfs/base/executor.h"
#include "nearfs/base/result.h"
#include "nearfs/model/link.h"
#include "nearfs/report.pb.h"

namespace nearfs::origin {

inline constexpr Duration kMinLease = std::chrono::seconds(1);
inline constexpr Duration kMaxLease = std::chrono::hours(1);

// The origin's engine: serves an export to caches. Thread-safe. Callbacks run on `events`.
class Origin : public OriginEndpoint {
 public:
  // What one peer can make the origin hold. docs/security.md says what happens beyond each.
  struct PeerLimits {
    uint64_t inbox_bytes = 512 * kMiB;  // Received on one connection, and not yet looked at.
    uint64_t requests = 500'000;        // Not yet answered.
    uint64_t request_bytes = 1 * kGiB;  // Likewise.
    uint64_t delegations = 2'000'000;   // But for XLDs, of which it may have `max_xlds` more.
    uint64_t locks = 1'000'000;         // That the origin arbitrates.
    int reads = 8;                      // Of the export, at one time. Others queue.
  };

  struct Options {
    std::string export_path;
    bool export_moved = false;  // It may be a copy, at another path than the state knows.
    Duration lease = std::chrono::seconds(30);
    // The scrubbers.
    Duration delegation_idle = std::chrono::minutes(15);
    uint64_t max_xlds = 1'000'000;
    int full_percent = 90;  // Of the export's disk. Above it, unused space grants are taken back.
    // Look for edits made directly in the export. If not, they are noticed only at a grant.
    bool watch_export = true;
    PeerLimits peer_limits;
  };

  // All must outlive the engine, and both executors must stop before it is destroyed.
  struct Environment {
    Database& database;  // The engine's tables are the lower-case letters.
    Clock& clock;
    Executor& events;  // Runs one task at a time, in order.
    Executor& disk;    // For reads and flushes of the export.
    // Called once if the database fails. The engine has then stopped answering.
    std::function<void(Error)> on_failure;
    // For storage that can be taken from under us. The first is false while another origin may have
    // taken over, and must not block. The second fails if that made an earlier flush do nothing.
    std::function<bool()> may_renew = [] { return true; };
    std::function<Status()> confirm_flushes = [] { return Status(); };
  };

  // Finishes a change that a crash interrupted. Fails if the database belongs to another export.
  static Result<std::unique_ptr<Origin>> Open(const Options& options, Environment environment);

  virtual void GetStatus(std::function<void(report::OriginStatus)> done) = 0;
  virtual void ListXlds(std::function<void(report::XldList)> done) = 0;

  // Takes XLDs from their holders without asking: those at or below `path` (empty for all), and of
  // the peer of that name (empty for all). Reports which, once that is durable. With `dry_run`,
  // only reports.
  struct Selection {
    std::string path;
    std::string peer;
    bool dry_run = false;
  };
  virtual void Revoke(Selection selection, std::function<void(report::XldList)> done) = 0;

  // Reports once each site has written back what it held at the call, or is out of reach.
  virtual void FlushSites(std::function<void(report::FlushReport)> done) = 0;
  // Closes the peer's connections, ends its lease and revokes its XLDs. Reports those, once that
  // is durable. The caller keeps the peer from connecting again.
  virtual void Expel(PeerId peer, std::function<void(report::XldList)> done) = 0;
};

}  // namespace nearfs::origin
