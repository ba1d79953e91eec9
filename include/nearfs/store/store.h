#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"

namespace nearfs::store {

// No Write or Fill is larger.
inline constexpr uint64_t kMaxWriteBytes = 1 * kMiB;
// No label is larger.
inline constexpr uint64_t kMaxLabelBytes = 5 * kKiB;
// A dirty data record covers this much of a file's dirty data.
inline constexpr uint64_t kDdrBytes = 20'000'000;

// Orders the changes to one file: a later change has a higher stamp, also across restarts.
enum class Stamp : uint64_t {};

// What the cache engine keeps about a file besides its bytes. The store does not look inside.
struct Label {
  std::string bytes;
  // A held file is listed by HeldFiles and is never forgotten. Any other may be, when it has
  // nothing dirty and no cached bytes left.
  bool held = false;
  // A pinned file's clean bytes are evicted only when there are no others.
  bool pinned = false;

  friend bool operator==(const Label&, const Label&) = default;
};

struct FileInfo {
  uint64_t size = 0;
  Label label;
};

// How far a file's write-back has come.
struct Backlog {
  bool dirty = false;        // Something is not yet acknowledged: bytes, holes or the label.
  bool unsent = false;       // Some of that is in no outstanding Shipment.
  uint64_t dirty_bytes = 0;  // Holes count nothing.
  uint32_t ddrs = 0;         // Open dirty data records.
  Stamp newest{};            // Of the latest change.
  Stamp clean_through{};     // Every change up to this one is acknowledged or superseded by one
                             // that is. Equals `newest` when nothing is dirty.
  bool damaged = false;      // Dirty bytes have failed their checksum and are still mapped.
};

// A copy of some of a file's dirty state, on its way to the origin.
struct Shipment {
  struct Piece {
    Range range;
    std::string data;  // Empty for a hole.
  };
  // All that MarkClean and Requeue need, so that the data can be moved into a message.
  struct Receipt {
    Stamp stamp{};  // The file's newest stamp when the copy was taken.
    std::vector<Range> ranges;
  };

  std::vector<Piece> pieces;  // In order of offset, adjacent ones merged.
  FileInfo info;              // As of `receipt.stamp`.
  Receipt receipt;
};

struct Usage {
  uint64_t capacity_bytes = 0;  // Of the pool.
  uint64_t used_bytes = 0;
  uint64_t pinned_bytes = 0;  // The sizes of the pinned files. Up to half the pool, they all fit.
  uint64_t dirty_bytes = 0;
  bool wants_write_back = false;  // What is dirty has passed its threshold, well before EAGAIN.
  std::optional<Error> failure;   // Why the store takes no more changes.
};

// The cache's disk: sparse files whose every byte below the size is missing, clean or dirty, and
// is data or a hole. docs/storage.md describes the formats.
//
// A change survives the end of the process once its call returns, and power loss once committed.
// Power loss keeps a prefix of each file's changes. A call that fails changes nothing, except that
// Fill, FillHole and MarkClean may take effect in part. Clean bytes may go missing at any time;
// dirty ones never do.
//
// Thread-safe, with no lock shared by all files on the data path. The caller must not overlap two
// calls on one file, Commit aside. Calls wait for the disk at most, never for write-back.
class Store {
 public:
  virtual ~Store() = default;

  // ---- Looking ----

  // Nothing if the store does not know the file.
  virtual Result<std::optional<FileInfo>> Describe(FileId file) = 0;
  virtual Result<std::vector<FileId>> HeldFiles() = 0;

  // Fills `out`, which must lie within the file's size, and returns true; or returns false if part
  // of it is missing. Damaged clean bytes become missing; damaged dirty ones give EIO. An unknown
  // file is all missing.
  virtual Result<bool> Read(FileId file, uint64_t offset, std::span<char> out) = 0;
  virtual Result<std::vector<Range>> Missing(FileId file, Range range) = 0;
  // The parts of the range that are known to be holes, in order, adjacent ones merged.
  virtual Result<std::vector<Range>> Holes(FileId file, Range range) = 0;

  // ---- What the origin already has. None of this makes anything dirty. ----

  // Makes the file known, with all of its bytes missing. Drops what it had, dirty or not.
  virtual Status Reset(FileId file, const FileInfo& info) = 0;
  // Forgets the file, dirty or not.
  virtual Status Erase(FileId file) = 0;
  // ENOENT for an unknown file, here and below.
  virtual Status Relabel(FileId file, const Label& label) = 0;
  // The origin's file has changed in `range`, which becomes missing. Nothing may be dirty.
  virtual Status Outdate(FileId file, Range range, const FileInfo& info) = 0;
  // Caches the parts of a range that are missing, evicting other clean data if need be.
  virtual Status Fill(FileId file, uint64_t offset, std::string_view data) = 0;
  virtual Status FillHole(FileId file, Range range) = 0;

  // ---- Changes to write back. Each sets the label too, and makes it dirty. ----

  // A gap between the old size and `offset` becomes a dirty hole. EAGAIN if there is no room until
  // more has been written back; `urgent` writes may use a reserve before that.
  virtual Status Write(FileId file, uint64_t offset, std::string_view data, const Label& label,
                       bool urgent) = 0;
  // Growth is a dirty hole. With the present size, this changes just the label.
  virtual Status Resize(FileId file, uint64_t size, const Label& label) = 0;
  // `range` must lie within the file's size.
  virtual Status Punch(FileId file, Range range, const Label& label) = 0;

  // ---- Durability. Concurrent callers share device flushes. ----

  // Returns once all of the file's earlier changes would survive power loss.
  virtual Status Commit(FileId file) = 0;
  virtual Status CommitAll() = 0;

  // ---- Write-back ----

  // All zero for an unknown file.
  virtual Result<Backlog> BacklogOf(FileId file) = 0;

  // Copies unsent dirty state, the oldest DDR first, up to about `max_bytes` with each piece
  // counting at least 64; it is then no longer unsent. Needs `Backlog::unsent`. Damaged bytes are
  // left out and stay dirty, but no longer count as unsent. A restart makes all dirty state unsent.
  virtual Result<Shipment> TakeUnsent(FileId file, uint64_t max_bytes) = 0;
  // The origin has the shipment: what has not changed since becomes clean. Shipments of one file
  // are settled in the order taken. Harmless after Reset or Erase, as is Requeue.
  virtual Status MarkClean(FileId file, const Shipment::Receipt& receipt) = 0;
  // The origin may not have it: what has not changed since becomes unsent again.
  virtual Status Requeue(FileId file, const Shipment::Receipt& receipt) = 0;

  // The highest number given to a batch; 0 at first. CommitAll makes a new value durable.
  virtual uint64_t LastBatch() const = 0;
  virtual Status SetLastBatch(uint64_t number) = 0;

  virtual Usage GetUsage() const = 0;
};

}  // namespace nearfs::store
