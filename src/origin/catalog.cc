#include "origin/catalog.h"

#include <utility>

#include <fmt/format.h>

#include "nearfs/base/checksum.h"

namespace nearfs::origin {
namespace {

constexpr uint32_t kFormat = 1;
constexpr uint64_t kMaxPrefix = (uint64_t{1} << (kIdBits - kCounterBits)) - 1;
// So that no peer can use them all up by its word alone.
constexpr uint64_t kMostPrefixesLost = 10'000;

}  // namespace

Result<std::unique_ptr<Catalog>> Catalog::Open(Database& database, Timestamp now) {
  std::unique_ptr<Catalog> catalog(new Catalog(database));
  const auto header = catalog->Get(rows::Header());
  if (header && header->format() != kFormat) {
    return Fail(EINVAL, fmt::format("the state has format {} and this nearfs reads format {}; "
                                    "run the version that wrote it",
                                    header->format(), kFormat));
  }
  catalog->mark_.set_run(Checksum(fmt::format("{}.{}", now.seconds, now.nanos)) | 1);
  catalog->run_ = catalog->NewPrefix();
  NEARFS_TRY(catalog->Sync());
  return catalog;
}

Status Catalog::Sync() {
  Store();
  if (health_ && std::exchange(unsynced_, false)) Note(database_.Sync());
  return health_;
}

bool Catalog::Remembers(const wire::Mark& mark) {
  const std::optional<wire::Mark> last = Get(rows::Run(mark.run()));
  return mark.run() == 0 || (last && last->writes() >= mark.writes());
}

bool Catalog::MayHaveIssued(IdPrefix prefix) {
  const state::Header header = Get(rows::Header()).value_or(state::Header());
  return Raw(prefix) <= header.last_prefix() + kMostPrefixesLost;
}

IdPrefix Catalog::NewPrefix(IdPrefix after) {
  state::Header header = Get(rows::Header()).value_or(state::Header());
  header.set_last_prefix(std::max(Raw(after), header.last_prefix()));
  if (header.last_prefix() >= kMaxPrefix) Note(Fail(EOVERFLOW, "all id prefixes are used up"));
  header.set_format(kFormat);
  header.set_last_prefix(header.last_prefix() + 1);
  Put(rows::Header(), header);
  return IdPrefix{header.last_prefix()};
}

bool Catalog::Load(std::string_view key, google::protobuf::MessageLite& record) {
  if (const auto found = pending_.find(key); found != pending_.end()) {
    const std::optional<std::string>& value = found->second;
    return value && Parse(*value, record);
  }
  const auto value = database_.Get(key);
  if (!value) Note(Fail(value.error()));
  return value && value->has_value() && Parse(**value, record);
}

bool Catalog::Parse(std::string_view value, google::protobuf::MessageLite& record) {
  if (record.ParseFromArray(value.data(), static_cast<int>(value.size()))) return true;
  Note(Fail(EIO, "the database holds a damaged " + record.GetTypeName()));
  return false;
}

void Catalog::ScanBytes(std::string_view prefix, std::string_view from,
                        const Database::Visitor& visit) {
  Store();
  Note(database_.Scan(prefix, from, visit));
}

void Catalog::Spill() {
  constexpr size_t kMostPendingRows = 30'000;
  if (pending_.size() > kMostPendingRows) Store();
}

void Catalog::Store() {
  if (pending_.empty() || !health_) return;
  mark_.set_writes(mark_.writes() + 1);
  Put(rows::Run(mark_.run()), mark_);
  Database::Batch batch;
  for (const auto& [key, value] : std::exchange(pending_, {})) {
    if (value) {
      batch.Put(key, *value);
    } else {
      batch.Delete(key);
    }
  }
  Note(database_.Write(batch));
  unsynced_ = true;
}

void Catalog::Note(Status status) {
  if (health_) health_ = std::move(status);
}

}  // namespace nearfs::origin
