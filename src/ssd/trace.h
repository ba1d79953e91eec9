#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "nearfs/base/clock.h"
#include "nearfs/base/range.h"
#include "nearfs/base/result.h"

namespace nearfs::ssd {

// What a program did to its files.
struct Trace {
  enum class Format { kNearfs, kFio2, kFio3 };
  enum class Action : uint8_t { kCreate, kRemove, kRead, kWrite, kTrim, kWriteOut, kSync };
  // An index into `files`. A name that is used again after a removal is another file.
  enum class FileNumber : uint32_t {};

  struct File {
    uint64_t bytes = 0;    // The most that it ever has.
    bool created = false;  // Otherwise it was there before the trace.
  };
  struct Event {
    Instant time;  // Never earlier than the one before.
    Range bytes;
    FileNumber file{};
    Action action = Action::kRead;
  };

  Format format = Format::kNearfs;
  Duration duration{};  // From its first line to its last.
  std::vector<File> files;
  std::vector<Event> events;
};

// Reads a trace of `nearfs mount --trace-device`, or an I/O log of fio. An error names the line.
Result<Trace> ReadTrace(const std::string& path);

}  // namespace nearfs::ssd
