#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <span>

#include "nearfs/base/clock.h"
#include "nearfs/base/executor.h"
#include "nearfs/base/result.h"
#include "nearfs/model/link.h"
#include "nearfs/report.pb.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

class FileSystem;
class Kernel;

// At this rate a whole batch takes well under a minute, so a slow upload still shows progress.
inline constexpr uint64_t kMinUploadLimit = 64 * kKiB;

enum class Mode : uint8_t {
  kWriteBack,
  kWriteAround,  // Every change is durable at the origin before its call returns.
};

// The cache's engine: a file system made from a store and a link to the origin. Thread-safe.
// The callbacks of this class run on `events`.
class Cache {
 public:
  struct Options {
    Mode mode = Mode::kWriteBack;
    bool offline_stale = false;  // Serve what is cached even when cut off and out of lease.
    bool sync_writes = false;    // Commit every change before answering.
    Duration commit_interval = std::chrono::seconds(1);
    Duration write_back_idle = std::chrono::seconds(5);
    Duration write_back_age = std::chrono::seconds(30);
    Duration xld_idle = std::chrono::seconds(10);
    // Of write-back that no other site waits for. Zero for none; else at least kMinUploadLimit.
    uint64_t upload_limit_bytes_per_second = 0;
    size_t max_nodes = 200'000;  // Files known in memory, beyond those open or under an XLD.
    uint64_t seed = 0;           // Of this mount's incarnation. Zero for a random one.
  };

  // All must outlive the engine, and both executors must stop before it is destroyed.
  struct Environment {
    store::Store& store;
    Clock& clock;
    Executor& events;  // Runs one task at a time, in order.
    Executor& disk;    // For commits. Needs two threads.
  };

  using Done = std::function<void(Status)>;

  static Result<std::unique_ptr<Cache>> Open(const Options& options, Environment environment);
  virtual ~Cache() = default;

  virtual CacheEndpoint& endpoint() = 0;
  virtual FileSystem& file_system() = 0;

  // Whose caches a recall must empty; null for nobody's. Once this returns, the one set before
  // gets no more calls.
  virtual void SetKernel(Kernel* kernel) = 0;

  // Calls `done` once the origin has accepted this mount, or has refused it.
  virtual void AwaitAttached(Done done) = 0;

  // Calls `done` once every earlier change to `file` is durable at the origin, or with the reason
  // why one cannot be. A directory stands for the whole mount. Waits through outages.
  virtual void Flush(FileId file, Done done) = 0;

  // Writes all back, returns every delegation and ends the session. The file system must be out of
  // use. Waits through outages; stopping the engine instead loses nothing.
  virtual void Detach(Done done) = 0;

  virtual void GetStatus(std::function<void(report::CacheStatus)> done) = 0;

  // A switch to write-around is done once all earlier changes are at the origin.
  virtual void SetMode(Mode mode, Done done) = 0;

  // These block, on the local disk only. Pin keeps what is or will be cached of the files from
  // being evicted, for files of up to half the cache. Evict ends that, and drops the data of each
  // file that is clean.
  virtual Status Pin(std::span<const FileId> files) = 0;
  virtual Status Evict(std::span<const FileId> files) = 0;

  // Data that could not go to the origin. These block, on the local disk only. Export copies it
  // into an existing folder, each file under its own relative path, and overwrites nothing.
  virtual Result<report::SalvageList> ListSalvage() = 0;
  virtual Result<report::SalvageList> ExportSalvage(int folder_fd) = 0;
  virtual Result<report::SalvageList> DiscardSalvage() = 0;
};

}  // namespace nearfs::cache
