#include "store/records.h"

#include <absl/strings/str_cat.h>

#include "nearfs/store.pb.h"
#include "store/layout.h"

namespace nearfs::store {
namespace {

using Numbers = google::protobuf::RepeatedField<uint64_t>;

static_assert(static_cast<int>(Extent::Kind::kHole) == stored::Extent::HOLE);
static_assert(static_cast<int>(Extent::Kind::kData) == stored::Extent::DATA);
static_assert(static_cast<int>(Extent::Kind::kLost) == stored::Extent::LOST);

std::unexpected<Error> Malformed() { return Fail(EUCLEAN, "the cache holds a malformed record"); }

template <typename Message>
Result<Message> Parse(std::string_view bytes) {
  Message message;
  if (!message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return Malformed();
  return message;
}

void Pack(const std::vector<Range>& ranges, Numbers& out) {
  for (const Range range : ranges) {
    out.Add(range.begin);
    out.Add(range.size());
  }
}

std::vector<Range> UnpackRanges(const Numbers& in) {
  std::vector<Range> ranges;
  for (int i = 0; i + 1 < in.size(); i += 2) ranges.push_back(Range::At(in[i], in[i + 1]));
  return ranges;
}

void Pack(const Label& label, stored::Label& out) {
  out.set_bytes(label.bytes);
  out.set_held(label.held);
  out.set_pinned(label.pinned);
}

Label Unpack(const stored::Label& in) {
  return {.bytes = in.bytes(), .held = in.held(), .pinned = in.pinned()};
}

void Pack(const Extent& extent, stored::Extent& out) {
  out.set_offset(extent.range.begin);
  out.set_length(extent.range.size());
  out.set_kind(static_cast<stored::Extent::Kind>(extent.kind));
  out.set_stamp(Raw(extent.stamp));
  out.set_since(Raw(extent.since));
  out.set_ddr(extent.ddr);
  if (!extent.in_pool()) return;
  out.set_lead(extent.range.begin - extent.covered.begin);
  out.set_trail(extent.covered.end - extent.range.end);
  out.set_address(extent.address);
  out.set_packed(extent.packed);
  out.mutable_checksums()->Add(extent.checksums.begin(), extent.checksums.end());
}

Result<Extent> Unpack(const stored::Extent& in) {
  Extent extent{.range = Range::At(in.offset(), in.length()),
                .kind = static_cast<Extent::Kind>(in.kind()),
                .stamp = Stamp{in.stamp()},
                .since = Stamp{in.since()},
                .ddr = in.ddr(),
                .damaged = in.kind() == stored::Extent::LOST};
  if (extent.range.empty() || !stored::Extent::Kind_IsValid(in.kind())) return Malformed();
  if (!extent.in_pool()) return extent;
  extent.covered = {.begin = extent.range.begin - in.lead(), .end = extent.range.end + in.trail()};
  extent.address = in.address();
  extent.packed = in.packed();
  extent.checksums.assign(in.checksums().begin(), in.checksums().end());
  const Range pages = Widen(extent.range, kBlockBytes);
  const bool fits = Widen(extent.covered, kBlockBytes) == pages &&
                    extent.checksums.size() == pages.size() / kBlockBytes;
  if (!fits) return Malformed();
  return extent;
}

void Pack(const Change& change, stored::Change& out) {
  out.set_file(Raw(change.file));
  out.set_previous_journal(change.previous.journal);
  out.set_previous_end(change.previous.end);
  out.set_forget(change.forget);
  out.set_dirties(change.dirties);
  if (change.size) out.set_size(*change.size);
  if (change.label) Pack(*change.label, *out.mutable_label());
  for (const Extent& extent : change.puts) Pack(extent, *out.add_puts());
  Pack(change.drops, *out.mutable_drops());
  out.set_acknowledged(Raw(change.acknowledged));
  Pack(change.cleaned, *out.mutable_cleaned());
  Pack(change.overtaken, *out.mutable_overtaken());
}

Result<Change> Unpack(const stored::Change& in) {
  Change change{.file = FileId{in.file()},
                .previous = {.journal = in.previous_journal(), .end = in.previous_end()},
                .forget = in.forget(),
                .dirties = in.dirties(),
                .drops = UnpackRanges(in.drops()),
                .acknowledged = Stamp{in.acknowledged()},
                .cleaned = UnpackRanges(in.cleaned()),
                .overtaken = UnpackRanges(in.overtaken())};
  if (in.has_size()) change.size = in.size();
  if (in.has_label()) change.label = Unpack(in.label());
  for (const stored::Extent& extent : in.puts()) {
    NEARFS_ASSIGN(change.puts.emplace_back(), Unpack(extent));
  }
  return change;
}

}  // namespace

std::string Encode(const Record& record) {
  stored::Record out;
  out.set_stamp(Raw(record.stamp));
  for (const Change& change : record.changes) Pack(change, *out.add_changes());
  if (record.last_batch) out.set_last_batch(*record.last_batch);
  return out.SerializeAsString();
}

Result<Record> DecodeRecord(std::string_view bytes) {
  NEARFS_ASSIGN(const auto in, Parse<stored::Record>(bytes));
  Record record{.stamp = Stamp{in.stamp()}};
  for (const stored::Change& change : in.changes()) {
    NEARFS_ASSIGN(record.changes.emplace_back(), Unpack(change));
  }
  if (in.has_last_batch()) record.last_batch = in.last_batch();
  return record;
}

std::string Encode(const Seal& seal) {
  stored::Seal out;
  out.set_generation(seal.generation);
  out.mutable_committed()->Add(seal.committed.begin(), seal.committed.end());
  return out.SerializeAsString();
}

Result<Seal> DecodeSeal(std::string_view bytes) {
  NEARFS_ASSIGN(const auto in, Parse<stored::Seal>(bytes));
  return Seal{.generation = in.generation(),
              .committed = {in.committed().begin(), in.committed().end()}};
}

std::string Encode(const Extent& extent) {
  stored::Extent out;
  Pack(extent, out);
  return out.SerializeAsString();
}

Result<Extent> DecodeExtent(std::string_view bytes) {
  NEARFS_ASSIGN(const auto in, Parse<stored::Extent>(bytes));
  return Unpack(in);
}

std::string Encode(const FileHeader& header) {
  stored::FileHeader out;
  out.set_size(header.info.size);
  Pack(header.info.label, *out.mutable_label());
  out.set_applied(Raw(header.applied));
  out.set_newest(Raw(header.newest));
  out.set_label_since(Raw(header.label_since));
  return out.SerializeAsString();
}

Result<FileHeader> DecodeFileHeader(std::string_view bytes) {
  NEARFS_ASSIGN(const auto in, Parse<stored::FileHeader>(bytes));
  return FileHeader{.info = {.size = in.size(), .label = Unpack(in.label())},
                    .applied = Stamp{in.applied()},
                    .newest = Stamp{in.newest()},
                    .label_since = Stamp{in.label_since()}};
}

std::string Encode(const Checkpoint& checkpoint) {
  stored::Checkpoint out;
  out.set_version(kFormatVersion);
  out.set_store_id(checkpoint.store_id);
  out.set_generation(checkpoint.generation);
  out.set_size_bytes(checkpoint.size_bytes);
  out.set_journal_bytes(checkpoint.journal_bytes);
  out.mutable_starts()->Add(checkpoint.starts.begin(), checkpoint.starts.end());
  out.mutable_committed()->Add(checkpoint.committed.begin(), checkpoint.committed.end());
  out.set_last_batch(checkpoint.last_batch);
  return out.SerializeAsString();
}

Result<Checkpoint> DecodeCheckpoint(std::string_view bytes) {
  NEARFS_ASSIGN(const auto in, Parse<stored::Checkpoint>(bytes));
  if (in.version() != kFormatVersion) {
    return Fail(ENOTSUP, absl::StrCat("the cache has format version ", in.version(),
                                      ", and this nearfs reads only version ", kFormatVersion));
  }
  if (in.starts_size() != in.committed_size()) return Malformed();
  return Checkpoint{.store_id = in.store_id(),
                    .generation = in.generation(),
                    .size_bytes = in.size_bytes(),
                    .journal_bytes = in.journal_bytes(),
                    .starts = {in.starts().begin(), in.starts().end()},
                    .committed = {in.committed().begin(), in.committed().end()},
                    .last_batch = in.last_batch()};
}

}  // namespace nearfs::store
