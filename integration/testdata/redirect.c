// Preloaded into a gateway, this sends its connections to the loopback port REDIRECT_FROM to the
// port REDIRECT_TO instead. librados dials the address in the OSD map, and an OSD of Ceph 16 cannot
// publish any address but its own, so no setting can put a proxy between the two.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netinet/in.h>
#include <stdlib.h>

static int (*next_connect)(int, const struct sockaddr *, socklen_t);
static in_port_t from, to;

__attribute__((constructor)) static void configure(void) {
	next_connect = dlsym(RTLD_NEXT, "connect");
	from = htons(atoi(getenv("REDIRECT_FROM")));
	to = htons(atoi(getenv("REDIRECT_TO")));
}

int connect(int fd, const struct sockaddr *address, socklen_t length) {
	if (address->sa_family == AF_INET) {
		struct sockaddr_in target = *(const struct sockaddr_in *)address;
		if (target.sin_addr.s_addr == htonl(INADDR_LOOPBACK) && target.sin_port == from) {
			target.sin_port = to;
			return next_connect(fd, (const struct sockaddr *)&target, sizeof target);
		}
	}
	return next_connect(fd, address, length);
}
