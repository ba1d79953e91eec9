#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "nearfs/store/disk.h"

namespace nearfs::store {

// One machine's disk, in memory, for stores and for any Database (through DatabaseEnv). Power loss
// drops, tears and reorders what was not flushed, as the seed decides. Thread-safe. It must outlive
// whatever is opened on it.
//
// After a crash every call fails until all volumes and databases that were open have been
// destroyed. Then the machine is up again. So these are the same:
//
//   disk.CutPower(); store.reset();        store.reset(); disk.CutPower();
class SimDisk final : public Disk {
 public:
  enum class Crash { kKill, kPowerLoss };

  struct Stats {
    uint64_t bytes_read = 0;  // These three count volumes only.
    uint64_t bytes_written = 0;
    uint64_t flushes = 0;
    uint64_t operations = 0;  // Everything that changes or flushes anything.
    uint64_t crashes = 0;
  };

  explicit SimDisk(uint64_t seed);
  ~SimDisk() override;

  Result<bool> Exists(const std::string& path) override;
  Status MakeFolder(const std::string& path) override;
  Result<std::unique_ptr<Volume>> OpenVolume(const std::string& path) override;
  Result<uint64_t> FreeBytes(const std::string& folder) override;
  rocksdb::Env* DatabaseEnv() override;

  // ---- Crashes ----

  void Kill();
  void CutPower();
  // Lets this thread make so many more changes and flushes, and crashes in the middle of the next.
  // Any crash calls it off.
  void CrashAfter(int operations, Crash crash);

  // ---- Faults ----

  // How much more the volumes may grow before ENOSPC.
  void SetFreeBytes(uint64_t bytes);
  void FailVolumeWrites(bool fail);
  void FailDatabaseWrites(bool fail);
  // As Linux does it: the data can still be read, but no later flush writes it. A crash calls
  // it off.
  void FailNextFlush();
  // A volume's flushes succeed and do nothing.
  void SkipFlushes(bool skip);

  // ---- A volume's contents. Its path is the store's and "/volume". ----

  std::optional<uint64_t> Find(const std::string& volume, std::string_view bytes) const;
  void FlipBit(const std::string& volume, uint64_t offset);
  // Until the block is written again.
  void MakeUnreadable(const std::string& volume, uint64_t offset);

  Stats stats() const;

 private:
  struct Parts;
  const std::unique_ptr<Parts> parts_;
};

}  // namespace nearfs::store
