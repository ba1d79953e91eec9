#pragma once

#include <cstdint>

#include "nearfs/base/range.h"
#include "ssd/machine.h"

// The real store, with RocksDB, on a modelled machine. All figures are simulated.
namespace nearfs::ssd {

// Each core appends 4 KiB at a time to a file of its own, on a new drive.
struct AppendLoad {
  Machine::Options machine;
  int cores = 1;
  int journals = 1;
  bool commits = true;      // After each append.
  uint64_t appends = 8000;  // Of all cores together.
};

struct AppendOutcome {
  double appends_per_second = 0;
  double flash_bytes_per_byte = 0;
};

AppendOutcome RunAppends(const AppendLoad& load);

// One writer commits every write, on a drive that holds nothing else.
struct WearLoad {
  uint64_t cache_bytes = 128 * kMiB;
  uint64_t drive_bytes = cache_bytes;
  uint64_t write_bytes = 0;
  uint64_t file_bytes = 0;
  // So much is rewritten at random. If zero, there are ever new files, each written in order.
  uint64_t rewritten_bytes = 0;
};

enum class Design {
  kInPlace,          // The store.
  kInPlaceWithTrim,  // The store, if it trimmed each block as it became free.
  kCopyingJournal,   // Data goes to a journal, and at a checkpoint to its home.
};

// For each byte that the writer wrote, once it has written twice the drive's size.
struct WearOutcome {
  double to_drive = 0;
  double to_flash = 0;
};

WearOutcome RunWear(const WearLoad& load, Design design);

}  // namespace nearfs::ssd
