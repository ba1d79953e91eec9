#include "cli/log.h"

#include <memory>

#include <spdlog/sinks/dist_sink.h>
#include <spdlog/sinks/ringbuffer_sink.h>
#include <spdlog/sinks/rotating_file_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/range.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

constexpr size_t kHeldLines = 1000;
constexpr size_t kFileBytes = 100 * kKiB;  // The store leaves 256 KiB of the cache folder to us.

struct Sinks {
  // The logger's only sink, since its own list cannot change while threads use it.
  std::shared_ptr<spdlog::sinks::dist_sink_mt> outlet =
      std::make_shared<spdlog::sinks::dist_sink_mt>();
  std::shared_ptr<spdlog::sinks::ringbuffer_sink_mt> held =
      std::make_shared<spdlog::sinks::ringbuffer_sink_mt>(kHeldLines);
};

Sinks& TheSinks() {
  static Sinks sinks;
  return sinks;
}

void SendLogTo(const spdlog::sink_ptr& sink) {
  sink->set_pattern("%Y-%m-%d %T.%e %l: %v");
  TheSinks().outlet->set_sinks({sink});
  for (const auto& line : TheSinks().held->last_raw()) sink->log(line);
  sink->flush();
}

}  // namespace

void HoldLog() {
  TheSinks().outlet->set_sinks({TheSinks().held});
  spdlog::default_logger()->sinks() = {TheSinks().outlet};
  spdlog::flush_on(spdlog::level::trace);
}

void LogToStandardError() { SendLogTo(std::make_shared<spdlog::sinks::stderr_sink_mt>()); }

Status LogToFile(const std::string& path) {
  try {
    SendLogTo(std::make_shared<spdlog::sinks::rotating_file_sink_mt>(path, kFileBytes, 1));
  } catch (const spdlog::spdlog_ex& error) {
    return Fail(EIO, "cannot write the log: " + Printable(error.what()));
  }
  return {};
}

Status SetLogLevel(std::string_view name) {
  if (name != "debug" && name != "info" && name != "warning" && name != "error") {
    return Fail(EINVAL, "must be debug, info, warning or error");
  }
  spdlog::set_level(spdlog::level::from_str(std::string(name)));
  return {};
}

}  // namespace nearfs::cli
