#pragma once

#include <string>
#include <string_view>

#include "nearfs/base/result.h"

// A daemon's log is held back while it starts: if it cannot, its one line of error is all that it
// prints.
namespace nearfs::cli {

// Call it before any thread starts.
void HoldLog();

// Each writes what was held, and all that follows. The file and its one predecessor stay within
// 200 KiB together.
void LogToStandardError();
Status LogToFile(const std::string& path);

// "debug", "info", "warning" or "error".
Status SetLogLevel(std::string_view name);

}  // namespace nearfs::cli
