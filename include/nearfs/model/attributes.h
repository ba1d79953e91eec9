#pragma once

#include <sys/stat.h>

#include <cstdint>

#include "nearfs/base/clock.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

namespace nearfs {

inline constexpr uint32_t kPermissionBits = 07777;
inline constexpr uint64_t kSectorBytes = 512;

// What stat tells about a file.
struct Attributes {
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t nlink = 0;
  uint64_t size = 0;
  uint64_t sectors = 0;
  uint64_t rdev = 0;
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;

  uint32_t type() const { return mode & S_IFMT; }
  bool is_regular() const { return S_ISREG(mode); }
  bool is_directory() const { return S_ISDIR(mode); }

  friend bool operator==(const Attributes&, const Attributes&) = default;
};

// The mode of a file after a write by someone who is not root.
constexpr uint32_t WithoutSetuid(uint32_t mode) {
  return mode & ~((mode & S_IXGRP) != 0 ? S_ISUID | S_ISGID : S_ISUID);
}

wire::Time ToWire(Timestamp time);
Timestamp FromWire(const wire::Time& time);

wire::Attributes ToWire(const Attributes& attributes);
Attributes FromWire(const wire::Attributes& attributes);

wire::Failure ToWire(const Error& error);
Error FromWire(const wire::Failure& failure);

timespec ToTimespec(Timestamp time);
Timestamp FromTimespec(const timespec& time);

}  // namespace nearfs
