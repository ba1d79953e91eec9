#pragma once

// Write-back, as it concerns one file. The caller holds the file's lock.

#include <cstdint>
#include <span>

#include "nearfs/store/counters.h"
#include "nearfs/store/disk.h"
#include "nearfs/store/store.h"
#include "store/file.h"

namespace nearfs::store {

// As Store::TakeUnsent. What is sent is kept only in memory, so this needs no record.
Shipment TakeShipment(File& file, Volume& volume, uint64_t max_bytes, Counters& counters);
void RequeueShipment(File& file, const Shipment::Receipt& receipt);

// The change that settles some of a receipt's ranges.
struct Settlement {
  Change change;
  bool complete = false;  // Otherwise apply the change and ask again.
};
Settlement SettleShipment(const File& file, const Shipment::Receipt& receipt);

// Keeps dirty bytes that failed their checksum from being shipped.
void MarkDamaged(File& file, std::span<const Range> ranges, Counters& counters);

}  // namespace nearfs::store
