#include "cli/process.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <fstream>
#include <span>
#include <tuple>

#include <absl/strings/ascii.h>

#include "nearfs/base/check.h"
#include "nearfs/base/text.h"

namespace nearfs::cli {
namespace {

// What a child writes to its parent in place of an error.
constexpr std::string_view kReady = "\n";

struct Pipe {
  UniqueFd read_end;
  UniqueFd write_end;
};

Result<Pipe> MakePipe() {
  std::array<int, 2> ends{};
  NEARFS_TRY(CheckCall(pipe2(ends.data(), O_CLOEXEC), "pipe"));
  return Pipe{.read_end = UniqueFd(ends[0]), .write_end = UniqueFd(ends[1])};
}

std::string ReadToEnd(int fd) {
  std::string all;
  std::array<char, 512> some{};
  while (true) {
    const ssize_t got = read(fd, some.data(), some.size());
    if (got > 0) all.append(some.data(), got);
    if (got == 0 || (got < 0 && errno != EINTR)) return all;
  }
}

void Poll(std::span<pollfd> fds, std::optional<Duration> most) {
  const auto timeout = most ? std::chrono::ceil<std::chrono::milliseconds>(*most).count() : -1;
  while (poll(fds.data(), fds.size(), static_cast<int>(timeout)) < 0 && errno == EINTR) {
  }
}

// Whoever started us may be waiting for a pipe or a lock that we inherited.
void DropInheritedFiles(int keep) {
  const int null = open("/dev/null", O_RDWR);
  for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null, standard);
  close_range(STDERR_FILENO + 1, keep - 1, 0);
  close_range(keep + 1, ~0U, 0);
}

}  // namespace

void PrepareProcess() {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);  // A site's write past `ulimit -f` must not end the origin.
  // If a standard descriptor is closed, a data file could get its number, and then our output.
  UniqueFd null(open("/dev/null", O_RDWR));
  while (null.valid() && null.get() <= STDERR_FILENO) null = UniqueFd(dup(null.Release()));

  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

void TellServiceManager(std::string_view state) {
  const char* const given = secure_getenv("NOTIFY_SOCKET");
  const std::string_view path = given == nullptr ? "" : given;
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() > sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path.starts_with('@')) address.sun_path[0] = '\0';  // In the abstract namespace.
  const UniqueFd sender(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sendto(sender.get(), state.data(), state.size(), MSG_NOSIGNAL,
         reinterpret_cast<sockaddr*>(&address), offsetof(sockaddr_un, sun_path) + path.size());
}

Alarm::Alarm() : wakes_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  sigset_t stop;
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigaddset(&stop, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stop, nullptr);
  signals_ = UniqueFd(signalfd(-1, &stop, SFD_CLOEXEC | SFD_NONBLOCK));
  NEARFS_CHECK(signals_.valid() && wakes_.valid());
}

void Alarm::Wake() { eventfd_write(wakes_.get(), 1); }

Alarm::Cause Alarm::Wait(std::optional<Duration> most) {
  std::array fds = {pollfd{.fd = signals_.get(), .events = POLLIN},
                    pollfd{.fd = wakes_.get(), .events = POLLIN}};
  Poll(fds, most);
  if (Signalled()) return Cause::kSignal;
  eventfd_t count = 0;
  return eventfd_read(wakes_.get(), &count) == 0 ? Cause::kWoken : Cause::kTimeout;
}

bool Alarm::Signalled() {
  signalfd_siginfo signal{};
  return read(signals_.get(), &signal, sizeof signal) > 0;
}

Status RunInBackground(const std::function<Status(const std::function<void()>&)>& daemon) {
  NEARFS_ASSIGN(Pipe pipe, MakePipe());
  const pid_t child = fork();
  NEARFS_TRY(CheckCall(child, "fork"));
  if (child > 0) {
    pipe.write_end = UniqueFd();
    const std::string word = ReadToEnd(pipe.read_end.get());
    if (word == kReady) return {};
    waitpid(child, nullptr, 0);
    return Fail(EIO, word.empty() ? "the daemon died as it started; try --foreground" : word);
  }

  pipe.read_end = UniqueFd();
  DropInheritedFiles(pipe.write_end.get());
  const auto tell_parent = [&](std::string_view word) {
    if (pipe.write_end.valid()) std::ignore = write(pipe.write_end.get(), word.data(), word.size());
    pipe.write_end = UniqueFd();
  };
  Status outcome = daemon([&] {
    setsid();  // Only now, so that Ctrl-C reaches a daemon that is still starting.
    std::ignore = chdir("/");
    tell_parent(kReady);
  });
  if (!outcome) tell_parent(outcome.error().Message());
  return outcome;
}

Status RunProgram(std::vector<std::string> argv) {
  std::vector<char*> pointers(argv.size() + 1);
  for (size_t i = 0; i < argv.size(); ++i) pointers[i] = argv[i].data();
  NEARFS_ASSIGN(Pipe pipe, MakePipe());

  // Not fork, whose handlers in gRPC must not run.
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, pipe.write_end.get(), STDERR_FILENO);
  pid_t child = 0;
  const int code = posix_spawnp(&child, pointers[0], &actions, nullptr, pointers.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (code != 0) return Fail(Error{.code = code}.Within("cannot run " + argv[0]));

  pipe.write_end = UniqueFd();
  std::string said = ReadToEnd(pipe.read_end.get());
  int status = 0;
  waitpid(child, &status, 0);
  if (status == 0) return {};
  absl::StripAsciiWhitespace(&said);
  return Fail(EIO, said.empty() ? argv[0] + " failed" : Printable(said));
}

bool IsDying(pid_t process) {
  // Its main thread has ended: "PID (NAME) Z ...", where the name may hold anything.
  std::ifstream file("/proc/" + std::to_string(process) + "/stat");
  std::string stat;
  std::getline(file, stat, '\0');
  const size_t name_end = stat.rfind(')');
  return name_end != std::string::npos && stat.substr(name_end).starts_with(") Z");
}

ProcessWatch::ProcessWatch(pid_t process)
    : process_(static_cast<int>(syscall(SYS_pidfd_open, process, 0))) {}

void ProcessWatch::AwaitEnd(Duration most) const {
  std::array ended = {pollfd{.fd = process_.get(), .events = POLLIN}};
  if (process_.valid()) Poll(ended, most);
}

}  // namespace nearfs::cli
