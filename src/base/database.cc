#include "nearfs/base/database.h"

#include <array>
#include <cstdarg>
#include <cstdio>
#include <utility>

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/write_batch.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/check.h"
#include "nearfs/base/text.h"

namespace nearfs {
namespace {

constexpr size_t kNumberBytes = sizeof(uint64_t);

// In place of RocksDB's own log file: Debian's build aborts on a write to it after a failed one.
class DebugLog final : public rocksdb::Logger {
 public:
  DebugLog() : Logger(rocksdb::WARN_LEVEL) {}

  using Logger::Logv;
  __attribute__((format(printf, 2, 0))) void Logv(const char* format, va_list values) override {
    std::array<char, 512> line{};
    if (std::vsnprintf(line.data(), line.size(), format, values) < 0) return;
    spdlog::debug("database: {}", Printable(line.data()));
  }
  void LogHeader(const char* /*format*/, va_list /*values*/) override {}
};

Status Convert(const rocksdb::Status& status) {
  if (status.ok()) return {};
  const std::string text = status.ToString();
  // RocksDB has no code of its own for a lock that is held.
  const bool locked = text.contains("While lock file") || text.contains("lock hold by");
  if (locked) return Fail(EBUSY, "the database is in use");
  return Fail(status.IsNoSpace() ? ENOSPC : EIO, "database: " + Printable(text));
}

// The lowest key above all that start with `prefix`; empty if there is none.
std::string PrefixEnd(std::string_view prefix) {
  std::string end(prefix);
  while (end.ends_with('\xff')) end.pop_back();
  if (!end.empty()) end.back() = static_cast<char>(static_cast<uint8_t>(end.back()) + 1);
  return end;
}

}  // namespace

Key& Key::Add(uint64_t number) {
  for (int shift = 56; shift >= 0; shift -= 8) bytes_ += static_cast<char>(number >> shift);
  return *this;
}

Key& Key::Add(std::string_view last_part) {
  bytes_ += last_part;
  return *this;
}

uint64_t Key::NumberAt(std::string_view key, size_t index) {
  uint64_t number = 0;
  for (const char byte : After(key, index).substr(0, kNumberBytes)) {
    number = number << 8 | static_cast<uint8_t>(byte);
  }
  return number;
}

std::string_view Key::After(std::string_view key, size_t numbers) {
  return key.substr(std::min(key.size(), 1 + (numbers * kNumberBytes)));
}

Database::Batch::Batch() : batch_(std::make_unique<rocksdb::WriteBatch>()) {}
Database::Batch::Batch(Batch&&) noexcept = default;
Database::Batch& Database::Batch::operator=(Batch&&) noexcept = default;
Database::Batch::~Batch() = default;

void Database::Batch::Put(std::string_view key, std::string_view value) {
  NEARFS_CHECK(batch_->Put(key, value).ok());
}

void Database::Batch::Delete(std::string_view key) { NEARFS_CHECK(batch_->Delete(key).ok()); }

bool Database::Batch::empty() const { return batch_->Count() == 0; }

Result<std::unique_ptr<Database>> Database::Open(const std::string& path, const Options& options) {
  rocksdb::Options tuning;
  tuning.create_if_missing = true;
  tuning.allow_fallocate = false;  // Else an empty database takes 74 MiB.
  tuning.write_buffer_size = options.write_buffer_bytes;
  tuning.max_open_files = 256;
  tuning.info_log = std::make_shared<DebugLog>();
  tuning.stats_dump_period_sec = 0;
  tuning.stats_persist_period_sec = 0;
  if (options.env != nullptr) tuning.env = options.env;
  if (options.frugal) {
    tuning.level0_file_num_compaction_trigger = 2;
    tuning.level_compaction_dynamic_level_bytes = true;
    tuning.max_bytes_for_level_base = 4 * options.write_buffer_bytes;
    tuning.target_file_size_base = options.write_buffer_bytes;
    tuning.max_manifest_file_size = options.write_buffer_bytes;
  }
  // It would otherwise start 16 threads just to open its tables.
  tuning.max_file_opening_threads = 1;

  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(options.read_cache_bytes);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  tuning.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));

  rocksdb::DB* db = nullptr;
  NEARFS_TRY(Convert(rocksdb::DB::Open(tuning, path, &db)));
  return std::unique_ptr<Database>(new Database(std::unique_ptr<rocksdb::DB>(db)));
}

Database::Database(std::unique_ptr<rocksdb::DB> db) : db_(std::move(db)) {}
Database::~Database() = default;

Result<std::optional<std::string>> Database::Get(std::string_view key) const {
  std::string value;
  const rocksdb::Status status = db_->Get({}, key, &value);
  if (status.IsNotFound()) return std::nullopt;
  NEARFS_TRY(Convert(status));
  return value;
}

Status Database::Scan(std::string_view prefix, std::string_view from, const Visitor& visit) const {
  // The bound keeps a scan from stepping over the deleted keys that follow the prefix.
  const std::string end = PrefixEnd(prefix);
  const rocksdb::Slice bound(end);
  rocksdb::ReadOptions reading;
  if (!end.empty()) reading.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> at(db_->NewIterator(reading));
  for (at->Seek(std::max(prefix, from)); at->Valid(); at->Next()) {
    if (!visit(at->key().ToStringView(), at->value().ToStringView())) break;
  }
  return Convert(at->status());
}

Status Database::Write(const Batch& batch) {
  return Written(Convert(db_->Write({}, batch.batch_.get())));
}

Status Database::Put(std::string_view key, std::string_view value) {
  return Written(Convert(db_->Put({}, key, value)));
}

Status Database::Delete(std::string_view key) { return Written(Convert(db_->Delete({}, key))); }

Status Database::Sync() {
  // Debian's RocksDB aborts the process if it is asked to sync a log that it could not write.
  if (const int code = write_error_; code != 0) return Fail(code, "database: a write has failed");
  return Convert(db_->SyncWAL());
}

Status Database::WriteSynced(const Batch& batch) {
  rocksdb::WriteOptions writing;
  writing.sync = true;
  return Written(Convert(db_->Write(writing, batch.batch_.get())));
}

Status Database::Written(Status outcome) {
  write_error_ = outcome ? 0 : outcome.error().code;
  return outcome;
}

}  // namespace nearfs
