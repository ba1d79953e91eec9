#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "nearfs/base/ids.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"

namespace rocksdb {
class DB;
class Env;
class WriteBatch;
}  // namespace rocksdb

namespace nearfs {

// Builds a key that sorts by its table, then by each part in turn.
class Key {
 public:
  explicit Key(char table) : bytes_(1, table) {}

  Key& Add(uint64_t number);
  Key& Add(std::string_view last_part);
  template <typename Id>
    requires std::is_enum_v<Id>
  Key& Add(Id id) {
    return Add(uint64_t{Raw(id)});
  }

  // NOLINTNEXTLINE(google-explicit-constructor): a key is its bytes.
  operator std::string_view() const { return bytes_; }

  // The `index`th number of a stored key, and what follows its first `numbers` numbers.
  static uint64_t NumberAt(std::string_view key, size_t index);
  static std::string_view After(std::string_view key, size_t numbers);

 private:
  std::string bytes_;
};

// An ordered key-value store on RocksDB. Thread-safe.
class Database {
 public:
  struct Options {
    uint64_t write_buffer_bytes = 32 * kMiB;
    uint64_t read_cache_bytes = 32 * kMiB;
    rocksdb::Env* env = nullptr;  // The real disk unless given. Must outlive the database.
    // Compacts early, to keep the folder within a few write buffers of what the rows take.
    bool frugal = false;
  };

  // Changes that are stored together or not at all.
  class Batch {
   public:
    Batch();
    Batch(Batch&&) noexcept;
    Batch& operator=(Batch&&) noexcept;
    ~Batch();

    void Put(std::string_view key, std::string_view value);
    void Delete(std::string_view key);
    bool empty() const;

   private:
    friend class Database;
    std::unique_ptr<rocksdb::WriteBatch> batch_;
  };

  // Returns false to end a scan.
  using Visitor = std::function<bool(std::string_view key, std::string_view value)>;

  // Creates the database if it is missing. EBUSY if it is open elsewhere.
  static Result<std::unique_ptr<Database>> Open(const std::string& path, const Options& options);
  ~Database();

  Result<std::optional<std::string>> Get(std::string_view key) const;

  // Visits in order the keys that start with `prefix` and are not below `from`.
  Status Scan(std::string_view prefix, std::string_view from, const Visitor& visit) const;
  Status Scan(std::string_view prefix, const Visitor& visit) const {
    return Scan(prefix, prefix, visit);
  }

  // A write survives the end of the process at once, and power loss after Sync(). Power loss
  // keeps a prefix of the writes.
  Status Write(const Batch& batch);
  Status Put(std::string_view key, std::string_view value);
  Status Delete(std::string_view key);
  Status Sync();
  // Write and Sync in one. The batch is not visible before it is durable.
  Status WriteSynced(const Batch& batch);

 private:
  explicit Database(std::unique_ptr<rocksdb::DB> db);

  Status Written(Status outcome);

  std::unique_ptr<rocksdb::DB> db_;
  std::atomic<int> write_error_ = 0;  // Of the last write.
};

}  // namespace nearfs
