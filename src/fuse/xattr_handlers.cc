#include <sys/xattr.h>

#include <algorithm>
#include <string>
#include <utility>

#include "fuse/answers.h"

namespace nearfs::fuse {
namespace {

// Programs ask all the time for security labels, which must not cost a delegation.
bool RefuseUnshared(fuse_req_t request, std::string_view name) {
  if (KindOfXattr(name) != XattrKind::kUnshared) return false;
  fuse_reply_err(request, EOPNOTSUPP);
  return true;
}

// With no room, the caller asks how much it needs.
void AnswerBytes(fuse_req_t request, size_t room, const std::string* bytes) {
  ServerOf(request).requests->End(request);
  if (bytes == nullptr || (room != 0 && room < bytes->size())) {
    fuse_reply_err(request, bytes == nullptr ? ENODATA : ERANGE);
  } else if (room == 0) {
    fuse_reply_xattr(request, bytes->size());
  } else {
    fuse_reply_buf(request, bytes->data(), bytes->size());
  }
}

void Get(fuse_req_t request, fuse_ino_t file, const char* name, size_t room) {
  if (RefuseUnshared(request, name)) return;
  Server& server = ServerOf(request);
  server.files->GetXattrs(
      server.requests->Begin(request, {}), FileId{file},
      [&server, request, file, wanted = std::string(name), room](const Xattrs& xattrs) {
        const std::string* value = FindXattr(xattrs, wanted);
        if (KindOfXattr(wanted) == XattrKind::kAcl) {
          const bool still = wanted != kAccessAcl && server.acls->MayHoldAccessAcl(FileId{file});
          server.acls->Note(FileId{file}, still || FindXattr(xattrs, kAccessAcl) != nullptr);
        }
        AnswerBytes(request, room, value);
      });
}

void List(fuse_req_t request, fuse_ino_t file, size_t room) {
  Server& server = ServerOf(request);
  server.files->GetXattrs(server.requests->Begin(request, {}), FileId{file},
                          [request, room](const Xattrs& xattrs) {
                            std::string names;
                            const bool root = fuse_req_ctx(request)->uid == 0;
                            for (const auto& [name, value] : xattrs) {
                              if (root || !name.starts_with("trusted.")) names += name + '\0';
                            }
                            AnswerBytes(request, room, &names);
                          });
}

// None, if they cannot be learnt.
std::vector<uint32_t> GroupsOf(fuse_req_t request) {
  if (fuse_req_ctx(request)->uid == 0) return {};
  std::vector<uint32_t> groups(std::max(fuse_req_getgroups(request, 0, nullptr), 0));
  const int count = fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  groups.resize(std::clamp<int>(count, 0, static_cast<int>(groups.size())));
  return groups;
}

void ChangeAcl(fuse_req_t request, fuse_ino_t file, const char* name, std::string acl) {
  cache::AclChange change{
      .file = FileId{file}, .name = name, .acl = std::move(acl), .groups = GroupsOf(request)};
  Server& server = ServerOf(request);
  server.files->SetAcl(server.requests->Begin(request, {.directories = {FileId{file}}}),
                       std::move(change), [request] { AnswerDone(request); });
}

void Change(fuse_req_t request, fuse_ino_t file, const char* name,
            wire::Mutation::SetXattr change) {
  if (RefuseUnshared(request, name)) return;
  if (KindOfXattr(name) == XattrKind::kAcl) {
    return ChangeAcl(request, file, name, change.xattr().value());
  }
  change.set_file(file);
  change.mutable_xattr()->set_name(name);
  Server& server = ServerOf(request);
  server.files->SetXattr(server.requests->Begin(request, {.directories = {FileId{file}}}),
                         std::move(change), [request] { AnswerDone(request); });
}

void Set(fuse_req_t request, fuse_ino_t file, const char* name, const char* value, size_t size,
         int flags) {
  wire::Mutation::SetXattr change;
  change.mutable_xattr()->set_value(value, size);
  change.set_must_exist((flags & XATTR_REPLACE) != 0);
  change.set_must_be_new((flags & XATTR_CREATE) != 0);
  Change(request, file, name, std::move(change));
}

void Remove(fuse_req_t request, fuse_ino_t file, const char* name) {
  wire::Mutation::SetXattr change;
  change.set_remove(true);
  Change(request, file, name, std::move(change));
}

}  // namespace

void AddXattrHandlers(fuse_lowlevel_ops& handlers) {
  handlers.getxattr = Get;
  handlers.listxattr = List;
  handlers.setxattr = Set;
  handlers.removexattr = Remove;
}

}  // namespace nearfs::fuse
