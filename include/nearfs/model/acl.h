#pragma once

#include <string>
#include <string_view>

#include "nearfs/model/attributes.h"
#include "nearfs/model/xattrs.h"

// POSIX ACLs, as Linux has them in extended attributes. Bytes that are no ACL do no harm here; the
// kernels at both ends refuse them.
//
// Three entries of an access ACL mirror the file's permission bits. Here the mode alone counts for
// those, so a chmod need not touch the ACL.
namespace nearfs {

// The nine permission bits that the ACL stands for.
uint32_t ModeOfAcl(std::string_view acl);
// Whether it says more than those do.
bool IsExtendedAcl(std::string_view acl);
std::string AclWithMode(std::string acl, uint32_t mode);

// Gives a new file the mode and the group that follow from the umask and from its directory.
void Resolve(wire::Mutation::Create& create, const Attributes& directory, const Xattrs& xattrs);
// The ACLs of a new file with such a mode, in a directory that has `xattrs`.
Xattrs InheritedAcls(const Xattrs& xattrs, uint32_t mode);

}  // namespace nearfs
