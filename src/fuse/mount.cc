#include "nearfs/fuse/mount.h"

#include <fcntl.h>

#include <array>
#include <cstdarg>
#include <future>
#include <optional>
#include <utility>

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <spdlog/spdlog.h>

#include "fuse/device_loop.h"
#include "fuse/init_patch.h"
#include "fuse/server.h"
#include "nearfs/base/text.h"
#include "nearfs/base/thread_pool.h"

namespace nearfs::fuse {
namespace {

using SessionPtr = std::unique_ptr<fuse_session, void (*)(fuse_session*)>;

// libfuse tells why a call failed only through its log.
thread_local std::string last_complaint;

__attribute__((format(printf, 2, 0))) void Log(fuse_log_level /*level*/, const char* format,
                                               va_list values) {
  std::array<char, 512> line{};
  if (std::vsnprintf(line.data(), line.size(), format, values) < 0) return;
  // One message may come in several calls.
  thread_local std::string pieces;
  pieces += line.data();
  last_complaint = Printable(std::string(absl::StripAsciiWhitespace(pieces)));
  if (!pieces.ends_with('\n') && pieces.size() < line.size()) return;
  pieces.clear();
  spdlog::debug("{}", last_complaint);
}

void Init(void* server, fuse_conn_info* connection) {
  // Neither the kernel's write-back cache nor its own invalidation of data can be kept coherent.
  connection->want = connection->capable &
                     (FUSE_CAP_ASYNC_READ | FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS |
                      FUSE_CAP_EXPLICIT_INVAL_DATA | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK |
                      FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO);
  connection->max_write = store::kMaxWriteBytes;
  // A read that the kernel holds back keeps its pages locked where we cannot see it.
  connection->max_background = connection->congestion_threshold = UINT16_MAX;
  static_cast<Server*>(server)->on_init();
}

Result<SessionPtr> NewSession(const std::vector<std::string>& options, Server* server) {
  fuse_set_log_func(Log);
  fuse_lowlevel_ops handlers{.init = Init};
  AddNameHandlers(handlers);
  AddFileHandlers(handlers);
  AddXattrHandlers(handlers);
  fuse_args arguments{};
  fuse_opt_add_arg(&arguments, "nearfs");
  for (const std::string& option : options) fuse_opt_add_arg(&arguments, ("-o" + option).c_str());
  SessionPtr session(fuse_session_new(&arguments, &handlers, sizeof handlers, server),
                     fuse_session_destroy);
  fuse_opt_free_args(&arguments);
  if (!session) return Fail(EINVAL, last_complaint + "; see `man mount.fuse3` for the options");
  return session;
}

class RunningMount final : public Mount {
 public:
  explicit RunningMount(cache::Cache& cache) : cache_(cache) {}

  ~RunningMount() override {
    cache_.SetKernel(nullptr);
    requests_.Close();
    if (invalidator_) invalidator_->Stop();
    truncations_.Stop();
    loop_.reset();
    timers_.Stop();
    if (mounted_) fuse_session_unmount(session_.get());
  }

  Status Start(Options options) {
    std::vector<std::string>& given = options.options;
    given.insert(given.end(),
                 {"default_permissions", "subtype=nearfs",
                  "fsname=" + absl::StrReplaceAll(options.source, {{"\\", "\\\\"}, {",", "\\,"}})});
    if (geteuid() == 0) given.emplace_back("allow_other");
    NEARFS_ASSIGN(session_, NewSession(given, &server_));
    last_complaint = "fusermount3 failed";
    mounted_ = fuse_session_mount(session_.get(), options.mountpoint.c_str()) == 0;
    if (!mounted_) {
      return Fail(EPERM, fmt::format("cannot mount on {}: {}; check that you may write there",
                                     Printable(options.mountpoint), last_complaint));
    }
    NEARFS_TRY(PatchInit(session_.get()));
    invalidator_.emplace(session_.get(), requests_, leases_, listers_, acls_, timers_);
    server_ = {.files = &cache_.file_system(),
               .timers = &timers_,
               .requests = &requests_,
               .leases = &leases_,
               .listers = &listers_,
               .invalidator = &*invalidator_,
               .truncations = &truncations_,
               .acls = &acls_,
               .on_init = [this] { greeted_.set_value(); }};
    cache_.SetKernel(&*invalidator_);
    const std::future<void> greeting = greeted_.get_future();
    NEARFS_ASSIGN(loop_, DeviceLoop::Start(session_.get(), std::move(options.on_unmounted)));
    if (greeting.wait_for(std::chrono::seconds(10)) != std::future_status::ready) {
      return Fail(ETIMEDOUT, "the kernel did not start the mount; see dmesg");
    }
    return {};
  }

 private:
  cache::Cache& cache_;
  ThreadPool timers_{"fuse-timers", 1};
  SubLeases leases_{timers_};
  Listers listers_{leases_, timers_};
  Requests requests_{listers_, timers_};
  Truncations truncations_{timers_};
  CachedAcls acls_;
  Server server_;
  SessionPtr session_{nullptr, fuse_session_destroy};
  bool mounted_ = false;
  std::promise<void> greeted_;
  std::optional<Invalidator> invalidator_;
  std::unique_ptr<DeviceLoop> loop_;
};

}  // namespace

Status Mount::Probe(const std::vector<std::string>& options) {
  if (!UniqueFd(open("/dev/fuse", O_RDWR | O_CLOEXEC)).valid()) {
    const Error error = FailErrno("cannot open /dev/fuse").error();
    return Fail(error.code, error.cause + (error.code == EACCES || error.code == EPERM
                                               ? "; give this user or container access to it"
                                               : "; run `modprobe fuse`, or give the container "
                                                 "that device"));
  }
  NEARFS_TRY(NewSession(options, nullptr));
  return {};
}

Result<std::unique_ptr<Mount>> Mount::Start(Options options, cache::Cache& cache) {
  auto mount = std::make_unique<RunningMount>(cache);
  NEARFS_TRY(mount->Start(std::move(options)));
  return mount;
}

}  // namespace nearfs::fuse
