#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "nearfs/base/range.h"
#include "nearfs/base/result.h"

namespace rocksdb {
class Env;
}  // namespace rocksdb

namespace nearfs::store {

// So many flushes of a real volume run at once, and others wait.
inline constexpr int kConcurrentFlushes = 8;

// The one file that holds the journals and the pool. Thread-safe.
//
// A write survives the end of the process at once. Until it is flushed, power loss may keep any
// of its 512-byte sectors and drop the others, but harms no byte that was not written.
class Volume {
 public:
  virtual ~Volume() = default;

  virtual Result<uint64_t> Size() = 0;
  // Growth reads as zeros and takes no space yet.
  virtual Status Resize(uint64_t size) = 0;

  // Both must lie within the size.
  virtual Status Read(uint64_t offset, std::span<char> out) = 0;
  virtual Status Write(uint64_t offset, std::string_view bytes) = 0;

  // Makes durable every write and resize that returned before the call.
  virtual Status Flush() = 0;

  // Gives `range` its space now, so that flushing a small write to it is cheap. May zero it, and
  // returns the part that it did.
  virtual Result<Range> Provision(Range range) = 0;
  // A hint that a flush will come.
  virtual void StartWriteOut() = 0;
};

// Where a store keeps its folder. Thread-safe.
class Disk {
 public:
  virtual ~Disk() = default;

  virtual Result<bool> Exists(const std::string& path) = 0;
  // Both create durably what is missing.
  virtual Status MakeFolder(const std::string& path) = 0;
  virtual Result<std::unique_ptr<Volume>> OpenVolume(const std::string& path) = 0;

  virtual Result<uint64_t> FreeBytes(const std::string& folder) = 0;

  // For Database::Options.
  virtual rocksdb::Env* DatabaseEnv() = 0;
};

Disk& SystemDisk();

}  // namespace nearfs::store
