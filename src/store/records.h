#pragma once

// What the store keeps on disk, as plain values. proto/nearfs/store.proto gives their encoding.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/result.h"
#include "store/extent.h"

namespace nearfs::store {

inline constexpr uint32_t kFormatVersion = 1;

// Keeps a record well within the smallest journal.
inline constexpr size_t kMaxRangesPerRecord = 256;

// Stamps start afresh in each generation, above any that a lost record may have had.
constexpr Stamp FirstStampOf(uint64_t generation) { return Stamp{generation << 42}; }

// One position in each journal. A position counts the bytes appended in this generation.
using Positions = std::vector<uint64_t>;

// Names a record by where it ends.
struct Link {
  uint32_t journal = 0;
  uint64_t end = 0;  // Zero for none.
};

// What a record does to one file, in the order of the fields. It states results, not requests,
// so that replay needs nothing that was only in memory.
struct Change {
  FileId file = kNoFile;
  Link previous;

  bool forget = false;
  bool dirties = false;          // The label and `puts` are to be written back.
  std::optional<uint64_t> size;  // Makes the file known.
  std::optional<Label> label;
  std::vector<Extent> puts;
  std::vector<Range> drops;

  // The origin has a shipment of this stamp. Of its ranges, some are as they were and some have
  // been written again.
  Stamp acknowledged = kNoStamp;
  std::vector<Range> cleaned;
  std::vector<Range> overtaken;
};

// Survives a crash whole or not at all.
struct Record {
  Stamp stamp = kNoStamp;  // Above that of every record that it is chained to.
  std::vector<Change> changes;
  std::optional<uint64_t> last_batch;
};

struct Seal {
  uint64_t generation = 0;
  Positions committed;
};

struct FileHeader {
  FileInfo info;
  Stamp applied = kNoStamp;      // Of the last record that touched the file.
  Stamp newest = kNoStamp;       // Of the last one that dirtied or reset it.
  Stamp label_since = kNoStamp;  // As Extent::since, for the label and the size.
};

struct Checkpoint {
  uint64_t store_id = 0;
  uint64_t generation = 0;  // Rises with each recovery, which empties the journals.
  uint64_t size_bytes = 0;
  uint64_t journal_bytes = 0;
  Positions starts;     // The index holds every record below these.
  Positions committed;  // It holds none above these, and all below them were flushed.
  uint64_t last_batch = 0;
};

std::string Encode(const Record& record);
std::string Encode(const Seal& seal);
std::string Encode(const Extent& extent);
std::string Encode(const FileHeader& header);
std::string Encode(const Checkpoint& checkpoint);

// EUCLEAN for bytes that Encode cannot have made; ENOTSUP for another version of the format.
Result<Record> DecodeRecord(std::string_view bytes);
Result<Seal> DecodeSeal(std::string_view bytes);
Result<Extent> DecodeExtent(std::string_view bytes);
Result<FileHeader> DecodeFileHeader(std::string_view bytes);
Result<Checkpoint> DecodeCheckpoint(std::string_view bytes);

}  // namespace nearfs::store
