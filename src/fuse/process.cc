#include "fuse/process.h"

#include <fcntl.h>
#include <sys/syscall.h>

#include <csignal>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include "nearfs/base/io.h"
#include "nearfs/base/unique_fd.h"

namespace nearfs::fuse {
namespace {

// Empty if the thread is gone.
std::string ReadProc(uint32_t thread, std::string_view file) {
  const std::string path = fmt::format("/proc/{0}/task/{0}/{1}", thread, file);
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string text(8192, '\0');
  text.resize(fd.valid() ? ReadAt(fd.get(), 0, text).value_or(0) : 0);
  return text;
}

uint64_t SignalSet(std::string_view status, std::string_view field) {
  const size_t at = status.find(field);
  uint64_t set = 0;
  if (at == std::string_view::npos) return 0;
  return absl::SimpleHexAtoi(std::string(status.substr(at + field.size(), 16)), &set) ? set : 0;
}

constexpr uint64_t Bit(int signal) { return uint64_t{1} << (signal - 1); }

}  // namespace

Activity ActivityOf(uint32_t thread) {
  const std::string stat = ReadProc(thread, "stat");
  const size_t name_end = stat.rfind(") ");
  if (name_end == std::string::npos) return {};
  const std::vector<std::string> fields = absl::StrSplit(stat.substr(name_end + 2), ' ');
  constexpr size_t kUserTime = 11;  // System time follows.
  uint64_t user = 0;
  uint64_t system = 0;
  const bool parsed = fields.size() > kUserTime + 1 && absl::SimpleAtoi(fields[kUserTime], &user) &&
                      absl::SimpleAtoi(fields[kUserTime + 1], &system);
  return parsed ? Activity{.state = fields[0][0], .cpu_ticks = user + system} : Activity{};
}

bool MayBeListing(uint32_t thread) {
  const std::string call = ReadProc(thread, "syscall");
  return call.starts_with("running") || call.starts_with(fmt::format("{} ", SYS_getdents64));
}

bool IsBeingKilled(uint32_t thread) {
  const std::string status = ReadProc(thread, "status");
  if (status.empty()) return true;
  constexpr uint64_t kHarmless = Bit(SIGCHLD) | Bit(SIGCONT) | Bit(SIGURG) | Bit(SIGWINCH) |
                                 Bit(SIGSTOP) | Bit(SIGTSTP) | Bit(SIGTTIN) | Bit(SIGTTOU);
  const uint64_t pending = SignalSet(status, "\nSigPnd:\t") | SignalSet(status, "\nShdPnd:\t");
  const uint64_t survived = kHarmless | SignalSet(status, "\nSigBlk:\t") |
                            SignalSet(status, "\nSigIgn:\t") | SignalSet(status, "\nSigCgt:\t");
  return (pending & ~survived) != 0;
}

// The answer woke the thread. So if it sleeps interruptibly again, or has since used whole ticks of
// CPU, it is past the few lines that apply the answer.
bool AwaitAnswerTaken(uint32_t thread, Instant deadline, bool or_blocked) {
  if (thread == 0) return false;
  constexpr uint64_t kTicks = 3;  // The two counts round down separately.
  const Activity first = ActivityOf(thread);
  for (Activity now = first;; now = ActivityOf(thread)) {
    if ((now.state != 'R' && (or_blocked || now.state != 'D')) ||
        now.cpu_ticks >= first.cpu_ticks + kTicks) {
      return true;
    }
    if (SystemClock().Now() >= deadline) return false;
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
}

}  // namespace nearfs::fuse
