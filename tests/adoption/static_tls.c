/* Built with FILLER, a plug-in that takes most of the spare static TLS. Without, a host that loads
 * each of its arguments in turn. */
#ifdef FILLER

static __thread char room[1500] __attribute__((tls_model("initial-exec")));

char* filler(void) {
    return room;
}

#else

#include <dlfcn.h>
#include <stdio.h>

int main(int count, char** words) {
    for (int i = 1; i < count; ++i) {
        if (dlopen(words[i], RTLD_NOW) == NULL) {
            puts(dlerror());
            return 1;
        }
    }
    return 0;
}

#endif
